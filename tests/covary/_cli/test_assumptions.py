"""The checks and their remedies, as the command spells them."""

import json
import re
import shlex
import shutil
import subprocess

import pytest
from numpy.testing import assert_allclose
from tests.covary._cli.test_analyses import assert_same

import covary

ANCOVA = "ancova trial.csv --treatments trt --blocks block --response"


@pytest.mark.parametrize("by", ["", "trt"])
def test_each_remedy_reaches_the_library(run, apples, by):
    line = f"{ANCOVA} 'log(yield)' --covariates 'sqrt(prev)' --separate-slopes {by} --se robust"
    fit = covary.ancova(apples, "log(yield)", "trt", "block", "sqrt(prev)", separate_slopes=True)
    assert_same(
        run(f"{line} --back-transform --at prev=9 --format csv"),
        fit.adjusted_means(at=9, se="robust", back_transform=True),
    )
    assert_same(run(f"{line} --table slopes --format csv"), fit.slopes(se="robust"))
    assert_same(
        run(f"{ANCOVA} yield --covariates prev --table parallel-slopes --format csv"),
        covary.ancova(apples, "yield", "trt", "block", "prev").parallel_slopes(),
    )


def test_the_plots(run, tmp_path):
    line = f"{ANCOVA} yield --covariates prev --separate-slopes --plot a.svg --plot-kind"
    assert "as in --between B A" in run(f"{line} difference").err
    assert run(f"{line} difference --between E S").status == 0
    assert "E - S, in yield" in (tmp_path / "a.svg").read_text()
    assert run(f"{line} lines").status == 0
    assert "S: slope" in (tmp_path / "a.svg").read_text()


def test_cells_are_named_by_their_rows_in_the_file(run, apples):
    apples.loc[7, "yield"] += 400  # the file's ninth row, after its header
    apples.to_csv("trial.csv", index=False)
    line = f"{ANCOVA} yield --covariates prev"
    assert "Far from the fit: row 9 " in (said := " ".join(run(line).out.split()))
    assert "--skip 9" in said
    assert "Far from the fit" not in run(f"{line} --skip 9").out
    apples.assign(prev=apples["prev"].mask(apples.index == 7, 0)).to_csv("trial.csv", index=False)
    assert "'prev', row 9" in run(f"{ANCOVA} yield --covariates 'log(prev)'").err


def test_the_checks_read_as_in_the_summary_and_follow_robust_errors(run, apples):
    apples.loc[apples["trt"] == "A", "yield"] += [400, -400, 300, -300]
    apples.to_csv("trial.csv", index=False)
    line = "ancova trial.csv --treatments trt --response yield --table checks"
    assert "Variances, in doubt: The residual SD" in (said := run(line).out)
    assert max(map(len, said.splitlines())) <= 88
    assert not run(f"{line} --se robust --format csv").table.set_index("check").doubtful.Variances


def test_the_plot_shows_the_table_of_means(run, monkeypatch):
    figures = []
    monkeypatch.setattr("covary._cli.outputs.save_plot", lambda figure, _: figures.append(figure))
    options = "--separate-slopes --at prev=10 --level 0.8 --back-transform --plot a.png"
    table = run(f"{ANCOVA} 'log(yield)' --covariates prev {options} --format csv").table
    points, _, [bars] = figures[0].axes[0].containers[0]
    assert_allclose(points.get_ydata().astype(float), table["estimate"])
    assert_allclose([bar[:, 1] for bar in bars.get_segments()], table[["conf_low", "conf_high"]])
    assert "80% interval" in figures[0].axes[0].get_ylabel()


def test_refusals_are_in_the_commands_own_words(run):
    assert "--separate-slopes needs" in run(f"{ANCOVA} yield --separate-slopes").err
    assert "Use --table anova" in run(f"{ANCOVA} yield --skip 2 --table stratum-anova").err


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
@pytest.mark.parametrize("name", ["N-rate (kg)", "cost $US", "it's 5\" deep", "N rate"])
def test_advice_survives_the_shell(run, apples, name):
    apples["yield"] += 200 * apples["prev"] * apples["trt"].eq("A")
    apples.rename(columns={"trt": name}).to_csv("trial.csv", index=False)
    line = f"ancova trial.csv --response yield --covariates prev --treatments {shlex.quote(name)}"
    verdicts = " ".join(run(f"{line} --table checks --format csv").table["verdict"])
    advice = re.search("Refit with (.*), and compare", verdicts)[1]
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {advice}"], text=True)
    slopes = run(f"{line} {shlex.join(words.splitlines())} --table slopes --format csv").table
    assert slopes[name].tolist() == list("ABCDES")


def test_json_says_how_each_table_was_made(run, apples):
    notes = json.loads(run(f"{ANCOVA} yield --se robust --format json").out)["notes"]
    fit = covary.ancova(apples, "yield", "trt", "block")
    assert notes["means"] == fit.adjusted_means(se="robust").attrs["note"]
    assert "Standard error of a difference" in notes["means"]


def test_the_warnings_remedies_can_be_typed(run, apples):
    apples.assign(dose=apples["trt"].map({"S": 0, "A": 1, "B": 1}).fillna(2)).assign(
        form=apples["trt"].map({"S": "none", "A": "dust", "C": "dust"}).fillna("spray")
    ).to_csv("doses.csv", index=False)
    said = run("ancova doses.csv --response yield --treatments form*dose --table means").err
    assert 'give --treatments "treated/(form * dose)"' in said
    apples["prev"] = (apples["prev"] + 9 * apples["trt"].eq("A")).mask(apples.index == 1)
    apples.to_csv("trial.csv", index=False)
    said = run(f"{ANCOVA} yield --covariates prev --model joint --method ML --table means").err
    assert "or --covariates-affected." in said


def test_a_missing_population_is_a_dash(run, tmp_path):
    (tmp_path / "new.csv").write_text("tree,prev\nfirst,6\nsecond,NA\n")
    line = "classify trial.csv --response yield --predictors prev --group block --new new.csv"
    assert run(f"{line} --table predictions").out.split()[-6:] == ["second", *"-----"]
