import re

import pytest

import covary
from bookbuild import BuildError
from bookbuild.api import public_names, reference


def test_the_reference_chapter_has_every_public_name_once(real_book):
    chapter = next(c for c in real_book.chapters if c.name == "reference")
    listed = [name for code in chapter.code for name in re.findall(r'"([\w.]+)"', code.source)]
    assert sorted(listed) == sorted(public_names())


def test_a_docstring_becomes_markdown(monkeypatch):
    def scale(values: list[float], *, by: str = "sd") -> float:
        """Divide <values> by ``a * b`` or 2 * 3.

        Parameters
        ----------
        values : list
        by : {"sd"}
            The divisor.

        Examples
        --------
        Just one_value:

        >>> scale([1])
        """

    monkeypatch.setattr(covary, "scale", scale, raising=False)
    assert reference("scale").text.split("\n\n")[1:] == [
        '```python\ncovary.scale(values, *, by="sd")\n```',
        r"Divide \<values\> by ``a * b`` or 2 \* 3.",
        "**Parameters**",
        "`values` (list)",
        '`by` (\\{\\"sd\\"\\})\n:   The divisor.',
        "**Examples**",
        r"Just one\_value:",
        "```python\n>>> scale([1])\n```",
    ]


def test_a_public_name_without_a_docstring_fails_the_build(monkeypatch):
    monkeypatch.setattr(covary, "scale", lambda: None, raising=False)
    with pytest.raises(BuildError, match=r"covary\.scale is public, and has no docstring"):
        reference("scale")
