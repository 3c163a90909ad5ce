"""The API reference as Markdown, from the NumPy-style docstrings."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from bookbuild import BuildError
from covary.book import Markdown

_LISTS = {"Parameters", "Attributes", "Returns", "Raises", "Warns"}
_WIDTH = 76


def reference(*names: str) -> Markdown:
    """Document functions and classes, given by their dotted names under ``covary``."""
    return Markdown("\n\n".join(block for name in names for block in _entry(name)))


def public_names() -> set[str]:
    """Return the dotted name of every function and class that the package exports."""
    names = set()
    for prefix in ("", "datasets.", "r.", "ledger.", "book."):
        exported = _find(prefix.rstrip(".")).__all__
        names |= {prefix + name for name in exported if callable(_find(prefix + name))}
    return names


def _find(name: str) -> Any:
    import covary.ledger

    return functools.reduce(getattr, filter(None, name.split(".")), covary)


def _entry(name: str) -> Iterator[str]:
    thing = _find(name)
    yield f"### `{name}` {{#sec-api-{name.replace('.', '-')} .unnumbered}}"
    if not inspect.isclass(thing):
        yield _signature(f"covary.{name}", thing)
        yield from _docstring(name, thing)
        return
    if issubclass(thing, Exception):
        yield f"A kind of {' and '.join(f'`{base.__name__}`' for base in thing.__bases__)}."
    yield from _docstring(name, thing)
    members = {key: value for key, value in vars(thing).items() if not key.startswith("_")}
    properties = {
        key: value
        for key, value in members.items()
        if isinstance(value, property | functools.cached_property)
    }
    described = set(re.findall(r"\w+", thing.__doc__ or ""))
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    if bare := [f"`{f.name}`" for f in fields if f.name not in described and f.name[0] != "_"]:
        yield f"Fields: {', '.join(bare)}."
    if properties:
        yield "**Properties**"
    for key, value in properties.items():
        yield _definition(f"`{key}`", "\n\n".join(_docstring(f"{name}.{key}", value)))
    for key, value in members.items():
        if inspect.isfunction(value):
            yield f"#### `{name}.{key}` {{#sec-api-{name.replace('.', '-')}-{key} .unnumbered}}"
            yield _signature(key, value)
            yield from _docstring(f"{name}.{key}", value)


def _signature(name: str, function: Any) -> str:
    """Write the call without annotations: the parameters' list gives the types in words."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    call = name + str(inspect.Signature(bare)).replace("'", '"')
    lines = textwrap.fill(call, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{lines}\n```"


def _docstring(name: str, thing: Any) -> Iterator[str]:
    if not thing.__doc__:
        raise BuildError(f"covary.{name} is public, and has no docstring.")
    opening, *sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__))
    yield _prose(opening)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title == "Examples":
            for part in body.strip().split("\n\n"):
                yield f"```python\n{part}\n```" if part.startswith(">>>") else _prose(part)
        elif title in _LISTS:
            yield from (_item(item) for item in re.split(r"\n(?=\S)", body.strip()))
        else:
            yield _prose(body)


def _item(text: str) -> str:
    head, _, description = text.partition("\n")
    names, _, kind = head.partition(" : ")
    term = ", ".join(f"`{name}`" for name in names.split(", "))
    term += f" ({_prose(kind)})" * bool(kind)
    return _definition(term, _prose(textwrap.dedent(description))) if description.strip() else term


def _definition(term: str, body: str) -> str:
    return f"{term}\n:   {textwrap.indent(body, '    ').lstrip()}"


def _prose(text: str) -> str:
    """Keep code spans and lists, and escape whatever else Markdown would take for markup."""
    pieces = re.split(r"(``.+?``|`[^`]+`)", text.strip(), flags=re.DOTALL)
    pieces[::2] = [re.sub(r"""([\\*_$|<>\[\]@^~{}"#])""", r"\\\1", p) for p in pieces[::2]]
    return "".join(pieces)
