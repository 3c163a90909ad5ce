"""Each of the specimen's solutions holds the word "secret", and nothing else in it does."""

import json

import pypdf
import pytest

from bookbuild import BuildError
from bookbuild.document import assemble
from bookbuild.execute import execute
from bookbuild.handouts import write_handouts

ANSWER = '::: {.answer .callout-tip collapse="true" title="Solution"}\nThe secret is one.\n:::'


def pages(path):
    return [page.extract_text() for page in pypdf.PdfReader(path).pages]


def test_no_solution_reaches_a_student_file(built):
    student = built.site / "handouts"
    assert {path.name for path in student.iterdir()} == {"lines.pdf", "lines.ipynb"}
    for text in ("".join(pages(student / "lines.pdf")), (student / "lines.ipynb").read_text()):
        assert "Does the line pass through the means?" in text
        assert "secret" not in text
    solutions = "".join(pages(built.root / "_handouts/instructor/lines-solutions.pdf"))
    assert solutions.count("The secret is") == 4
    assert "secret_slope" in solutions


def test_the_handout_has_its_parts_on_two_to_four_pages(built):
    handout = pages(built.site / "handouts/lines.pdf")
    assert 2 <= len(handout) <= 4
    for part in ("Aims", "Key results", "Data", "Figure", "Exercises"):
        assert part in "".join(handout)
    assert "The slope is positive" not in "".join(handout)


def test_the_notebook_has_the_hidden_cells_no_outputs_and_room_for_each_answer(built):
    cells = json.loads((built.site / "handouts/lines.ipynb").read_text())["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert any("np.arange(20.0)" in "".join(cell["source"]) for cell in code)
    assert sum(not cell["source"] for cell in code) == 4
    assert not any(cell["outputs"] for cell in code)
    assert 'pip install ".[book]"' in "".join(cells[0]["source"])


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (ANSWER, f":::: {{.handout}}\n{ANSWER}\n::::", "inside another block would leak"),
        (ANSWER, ANSWER.replace(".answer ", ""), "without the class .answer would leak"),
        (ANSWER, "", "each followed by its answer"),
        ("**Aims.**", "Line.\n\n" * 300, r"has \d+ pages, and must have two to four"),
        ("::: {.handout}", "::: {.aside}", "has 1 pages"),
    ],
    ids=["nested answer", "unmarked answer", "no answer", "too long", "too short"],
)
def test_a_bad_handout_fails_the_build(built, specimen, tmp_path, old, new, fault):
    outputs = execute(built, built.chapters)
    book = specimen(edit=lambda text: text.replace(old, new))
    with pytest.raises(BuildError, match=fault):
        write_handouts(assemble(book, outputs, tmp_path), book.chapters[1], tmp_path)
