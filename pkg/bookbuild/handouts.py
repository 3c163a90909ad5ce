"""A teaching chapter's three handouts: the student's PDF and notebook, and the instructor's PDF."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bookbuild import BuildError, refuse
from bookbuild.document import Document, classes, lua
from bookbuild.pdf import write_pdf
from bookbuild.source import Chapter

_PAGES = range(2, 5)
_FEWEST_EXERCISES = 4
_EXERCISES = {"t": "Header", "c": [2, ["", [], []], [{"t": "Str", "c": "Exercises"}]]}


def write_handouts(document: Document, chapter: Chapter, folder: Path) -> None:
    """Write into the ``student`` and ``instructor`` folders under `folder`."""
    blocks = document.blocks(chapter)
    summary = [blocks[0], *(block for block in blocks if "handout" in classes(block)), _EXERCISES]
    worked = [block for block in blocks if {"exercise", "answer"} & {*classes(block)}]
    answers = [block for block in worked if "answer" in classes(block)]
    exercises = [block for block in worked if block not in answers]

    instructor = folder / "instructor" / f"{chapter.name}-solutions.pdf"
    write_pdf(document.holding(summary + worked), instructor, edition="Instructor's copy")
    student = folder / "student" / f"{chapter.name}.pdf"
    pages = write_pdf(document.holding(summary + exercises), student, edition="Student handout")
    faults = list(_faults(worked, [block for block in blocks if block not in answers]))
    if pages not in _PAGES:
        faults.append(f"the student's handout has {pages} pages, and must have two to four.")
    refuse([f"{chapter.path.name}: {fault}" for fault in faults])
    write_notebook(document, chapter, student.with_suffix(".ipynb"))


def write_notebook(document: Document, chapter: Chapter, path: Path) -> None:
    """Write the chapter's prose and code without the answers. The student makes the outputs."""
    unsolved = [block for block in document.blocks(chapter) if "answer" not in classes(block)]
    document.holding(_without_outputs(unsolved)).convert(
        "--to=ipynb", "--wrap=none", lua("excerpt"), lua("notebook"), f"--output={path}"
    )
    cells = json.loads(path.read_bytes())["cells"]
    given = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    wanted = [code.source for code in chapter.code if not (code.inline or code.in_answer)]
    if list(filter(None, given)) != list(filter(None, wanted)):
        raise BuildError(
            f"{chapter.path.name}: the student's notebook does not hold exactly the cells outside "
            "the answers. Keep cells out of lists and quotations."
        )


def _faults(worked: list[Any], unsolved: list[Any]) -> Iterator[str]:
    kinds = ["answer" in classes(block) for block in worked]
    if kinds != [False, True] * max(len(kinds) // 2, _FEWEST_EXERCISES):
        yield "a handout needs at least four exercises, each followed by its answer."
    for div in _divs(unsolved):
        if "answer" in classes(div):
            yield "an answer inside another block would leak to students; put it at the top level."
        elif dict(div["c"][0][2]).get("title", "").startswith("Solution"):
            yield "a solution without the class .answer would leak to students."


def _divs(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        yield from [node] * (node.get("t") == "Div")
        node = node.get("c")
    if isinstance(node, list):
        for child in node:
            yield from _divs(child)


def _without_outputs(node: Any) -> Any:
    if isinstance(node, list):
        kept = [x for x in node if not (isinstance(x, dict) and "cell-output" in classes(x))]
        return [_without_outputs(child) for child in kept]
    if isinstance(node, dict):
        return {key: _without_outputs(value) for key, value in node.items()}
    return node
