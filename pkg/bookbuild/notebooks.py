"""A pytest plugin that hands each chapter to nbval, as a notebook made for the occasion."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
import pytest
from nbval.plugin import IPyNbFile

from bookbuild.execute import notebook
from bookbuild.source import Chapter


class ChapterFile(pytest.File):
    """A chapter's cells, solutions and inline expressions, run in an empty folder."""

    def collect(self) -> Iterator[pytest.Collector]:
        code = Chapter(self.path).code
        if not code:
            return
        folder = tempfile.TemporaryDirectory()
        self.config.add_cleanup(folder.cleanup)
        path = Path(folder.name) / f"{self.path.stem}.ipynb"
        path.write_text(nbformat.writes(notebook(code)), encoding="utf-8")  # type: ignore[no-untyped-call]
        yield IPyNbFile.from_parent(self, path=path, nodeid=self.nodeid)


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> ChapterFile | None:
    if file_path.suffix == ".qmd":
        return ChapterFile.from_parent(parent, path=file_path)
    return None
