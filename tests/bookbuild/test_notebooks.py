"""pytest itself, run on small projects: what must fail does."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

CHAPTER = """# Slopes

```{python}
from covary import ledger

slopes = {"between-block slope": 37.2528, "within-block slope": 28.401}
ledger.check("booth", "Section 3.3", slopes)
```

```{python}
ledger.check("booth", "Section 3.3", slopes | {"within-block slope": 28.41})
```

The slope is `{python} f"{undefined:.1f}"`.

::: {.answer}
```{python}
assert 1 + 1 == 3, "a wrong solution"
```
:::
"""


def bare_pytest(folder, environment=None):
    for name in ("conftest.py", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    command = [sys.executable, "-m", "pytest", "--color=no", "-v"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_a_false_claim_a_bad_inline_value_and_a_wrong_solution_fail_under_nbval(tmp_path):
    (tmp_path / "chapters").mkdir()
    (tmp_path / "chapters/slopes.qmd").write_text(CHAPTER)
    done = bare_pytest(tmp_path)
    assert done.returncode == 1
    assert "3 failed, 1 passed" in done.stdout
    assert "within-block slope is printed as 28.40, and ours is 28.41" in done.stdout
    assert "name 'undefined' is not defined" in done.stdout
    assert not list(tmp_path.rglob("*.ipynb"))


def test_without_r_its_tests_skip_with_the_reason_but_fail_under_ci(tmp_path, without_r):
    (tmp_path / "tests/r").mkdir(parents=True)
    shutil.copy(ROOT / "tests/r/conftest.py", tmp_path / "tests/r")
    (tmp_path / "tests/r/test_sum.py").write_text("def test_sum(r):\n    assert r('list(a = 1)')\n")
    skipped = bare_pytest(tmp_path, without_r)
    assert (skipped.returncode, "1 skipped" in skipped.stdout) == (0, True)
    assert "R was not found" in skipped.stdout
    failed = bare_pytest(tmp_path, without_r | {"CI": "true"})
    assert (failed.returncode, "1 error" in failed.stdout) == (1, True)
