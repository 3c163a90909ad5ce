"""Find which chapter checks each place in the ledger."""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Iterator

from bookbuild.source import Book, Chapter

# A call inside one of these might never run, or have its error swallowed.
_CONDITIONAL = (
    *(ast.If, ast.IfExp, ast.BoolOp, ast.Match, ast.Try, ast.With, ast.FunctionDef, ast.Lambda),
    *(ast.For, ast.While, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp),
)


def checkers(book: Book) -> dict[tuple[str, str], Chapter]:
    """Map each paper and place to the first chapter that is sure to call ``ledger.check`` on it.

    That call raises unless every claim at the place earns its verdict.
    """
    found: dict[tuple[str, str], Chapter] = {}
    for chapter in book.chapters:
        for code in chapter.code if chapter.path.exists() else []:
            if "ledger.check" in code.source:
                with contextlib.suppress(SyntaxError):  # running the cell will report it
                    for place in _places(ast.parse(code.source)):
                        found.setdefault(place, chapter)
    return found


def _places(node: ast.AST) -> Iterator[tuple[str, str]]:
    match node:
        case ast.Call(func, [ast.Constant(str(paper)), ast.Constant(str(place)), *_]) if (
            ast.unparse(func).removeprefix("covary.") == "ledger.check"
        ):
            yield paper, place
    if not isinstance(node, _CONDITIONAL):
        for child in ast.iter_child_nodes(node):
            yield from _places(child)
