"""The specimen book from source to site, and the faults that must stop it."""

import os
import re
import shutil
import subprocess
import sys

import pypdf
import pytest

from bookbuild import BuildError, build, execute
from covary.book import not_run


def cell(source, *options):
    return "\n".join(["```{python}", *(f"#| {option}" for option in options), source, "```\n"])


def reads(path):
    return " ".join(re.sub(r"<[^>]+>", "", path.read_text()).split())


def test_references_are_numbered_across_chapters(built):
    preface = reads(built.site / "index.html")
    assert (
        "in Chapter 1, where Equation 1.1, Figure 1.1 and Table 1.1 lead to Exercise 1.1" in preface
    )
    assert "from Pearce (1953)" in preface
    assert 'href="lines.html#eq-line"' in (built.site / "index.html").read_text()
    assert "Field Experiments" in reads(built.site / "references.html")


def test_a_page_has_its_values_outputs_mathematics_and_downloads(built):
    page = built.site / "lines.html"
    assert "The slope is 2.0, and the label is *a*." in reads(page)
    assert "Figure 1.1. The line of Equation 1.1." in reads(page)
    assert "20 points" in reads(page)
    assert "never" not in reads(page)
    for markup in ("<math", 'alt="A', '"handouts/lines.pdf"', '"handouts/lines.ipynb"'):
        assert markup in page.read_text()


def test_the_book_is_also_one_pdf(built):
    text = "".join(page.extract_text() for page in pypdf.PdfReader(built.site / "book.pdf").pages)
    assert all(words in text for words in ("Contents", "Preface", "Straight lines", "References"))


def test_two_builds_write_the_same_bytes(built, specimen, monkeypatch, capsys):
    monkeypatch.setattr(build, "_has_quarto", lambda: False)
    again = specimen()
    build.book_site(again)
    assert "with Pandoc" in capsys.readouterr().out

    def files(site):
        return {p.relative_to(site): p.read_bytes() for p in site.rglob("*") if p.is_file()}

    assert files(again.site) == files(built.site)


@pytest.mark.parametrize("quarto", [False, True])
@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("See @fig-absent.", "@fig-absent is neither a label"),
        ("See [@nobody1999].", "@nobody1999 is neither a label"),
        ("## Aside {#sec-aside .unnumbered}\n\n@sec-aside", "an unnumbered section"),
        ("- See\n  (@sec-lines) too.", "is read as a list"),
        ("## Again {#sec-lines}", "sec-lines"),
        ("$$x$$ {#eq-x}\n\n@eq-x [@booth2009]", "Quarto drops"),
        (cell("1", "eval: false"), r"lines\.qmd:3: the options \['eval'\]"),
    ],
)
def test_bad_markup_fails_either_path(specimen, monkeypatch, quarto, text, fault):
    monkeypatch.setattr(build, "_has_quarto", lambda: quarto)
    with pytest.raises(BuildError, match=fault):
        build.book_site(specimen(text))


def test_a_failing_cell_fails_the_command_and_spares_the_last_book(specimen):
    book = specimen(cell("1") + cell("1 / 0"))
    book.site.mkdir()
    (book.site / "index.html").write_text("the last book")
    command = [sys.executable, "-m", "bookbuild", "book"]
    done = subprocess.run(command, cwd=book.root, capture_output=True, text=True)
    assert done.returncode == 1
    assert "lines.qmd:6" in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert (book.site / "index.html").read_text() == "the last book"


def test_a_warning_fails_the_build(specimen):
    with pytest.raises(BuildError, match=r"lines\.qmd:3: the cell warned.*UserWarning: mind"):
        build.book_site(specimen(cell("import warnings\nwarnings.warn('mind')")))


def test_an_r_section_not_run_is_a_fault_only_under_ci(monkeypatch):
    outputs = [{"data": {"text/plain": not_run("R was not found.").text}}]
    monkeypatch.delenv("CI", raising=False)
    assert execute.faults(outputs) == []
    monkeypatch.setenv("CI", "true")
    assert "must run under CI" in execute.faults(outputs)[0]
    quoted = f">>> not_run('R was not found.')\n{not_run('R was not found.')}"
    assert execute.faults([{"data": {"text/plain": quoted}}]) == []


def test_reproduce_finds_an_unseeded_cell(specimen):
    with pytest.raises(BuildError, match=r"^lines\.qmd:6: the output differs"):
        build.reproduce(specimen(cell("import random") + cell("random.random()")))


def test_outputs_are_kept_until_the_code_or_the_data_change(specimen, monkeypatch):
    runs = []
    monkeypatch.setattr(execute, "run", lambda chapter: runs.append(chapter.name) or [[]])
    book = specimen(cell("1"))
    path = book.chapters[1].path

    def runs_after(file, text):
        file.parent.mkdir(exist_ok=True)
        file.write_text(text)
        runs.clear()
        execute.execute(book, book.read(book.root).chapters)
        return bool(runs)

    assert runs_after(path, cell("1"))
    assert not runs_after(path, "New prose.\n\n" + cell("1"))
    assert runs_after(path, cell("2"))
    assert runs_after(book.root / "data/trial.csv", "y\n1\n")


def test_quarto_is_used_when_on_the_path_and_its_failure_is_the_builds(
    specimen, tmp_path, monkeypatch, capsys
):
    (tmp_path / "quarto").symlink_to(shutil.which("false"))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(BuildError, match="Quarto could not render"):
        build.book_site(specimen("Prose."))
    assert "with Quarto" in capsys.readouterr().out
