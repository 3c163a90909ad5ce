"""Headed paragraphs and tables, as text for a terminal and as HTML."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TypeAlias

import numpy as np
import pandas as pd

from covary._errors import AS_FLAGS, counted

MOST_ROWS = 40
FIRST_ROWS = 10  # what a short summary shows of a longer table than that
_WIDTH = 88
_FIRST_FIGURES = ("estimate", "unadjusted", "df", "df_num", "statistic")
_HEADINGS = {
    "std_error": "std. error",
    "conf_low": "lower limit",
    "conf_high": "upper limit",
    "df_num": "df",
    "df_den": "error df",
    "p_value": "p-value",
    "p_value_small_sample": "p-value, small sample",
    "equivalent_replicates": "equivalent replicates",
    "difference_error": "its error",
    "pooled_sd": "pooled SD",
    "residual_sd": "residual SD",
    "sum_sq": "sum of squares",
    "mean_sq": "mean square",
}

Part: TypeAlias = str | pd.DataFrame


class Doubt(str):
    """A paragraph that must catch the eye."""


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The summary of a fit. Print it, or let Jupyter display it.

    `sections` pairs each heading with its paragraphs and tables. It holds them all, even those
    that are printed only with ``detail=True``. Empty sections are not shown.
    """

    title: str
    sections: Sequence[tuple[str, Sequence[Part]]]
    _brief: Mapping[str, int] = field(default_factory=dict, kw_only=True)  # parts to print

    def __repr__(self) -> str:
        lines, folded = [self.title, "=" * min(len(self.title), _WIDTH)], []
        for heading, shown, rest in self._split():
            if shown:
                texts = (self._text(part, has_several(shown)) for part in shown)
                lines += ["", heading, textwrap.indent("\n".join(texts).lstrip("\n"), "  ")]
            if rest:
                folded.append("more on " * bool(shown) + topic(heading).lower())
        if folded:
            how = "--detail" if AS_FLAGS.get() else "summary(detail=True)"
            lines += ["", self._text(f"{how} adds: {'; '.join(folded)}.")]
        return visible("\n".join(lines))

    def _split(self) -> Iterator[tuple[str, Sequence[Part], Sequence[Part]]]:
        for heading, parts in self.sections:
            count = self._brief.get(heading, len(parts))
            yield heading, parts[:count], parts[count:]

    def _text(self, part: Part, several: bool = False) -> str:
        if isinstance(part, str):
            return wrapped(part)
        most = FIRST_ROWS if self._brief and len(part) > MOST_ROWS else MOST_ROWS
        caption = [f"\n{part.attrs['name']}"] if several and "name" in part.attrs else []
        return "\n".join([*caption, aligned(part.head(most)), *_rest(part, most)])

    def _repr_html_(self) -> str:
        pieces = [f"<p><strong>{text_html(self.title)}</strong></p>"]
        for heading, shown, rest in self._split():
            name, several = f"<em>{text_html(heading)}</em>", has_several([*shown, *rest])
            if shown:
                pieces += [f"<p>{name}</p>", *(part_html(part, several) for part in shown)]
            if rest:
                pieces.append(f"<details><summary>{'More' if shown else name}</summary>")
                pieces += [*(part_html(part, several) for part in rest), "</details>"]
        # The classes stop MathJax from reading a label's dollar signs as mathematics.
        return f'<div class="covary tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


class Summarised:
    """A result that displays as its summary."""

    def summary(self) -> Summary:
        """Return the report of this result."""
        raise NotImplementedError

    @cached_property
    def _display(self) -> Summary:
        """Jupyter asks for the text and for the HTML, and a summary may refit the model."""
        return self.summary()

    def __repr__(self) -> str:
        return repr(self._display)

    def _repr_html_(self) -> str:
        return self._display._repr_html_()


def topic(heading: str) -> str:
    """Return a heading up to its first comma or colon."""
    return re.split("[,:]", heading)[0]


def visible(text: str) -> str:
    """Show control characters, with which a label could rewrite a screen or spoil a file."""
    hidden = r"[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(hidden, lambda found: repr(found[0])[1:-1], text)


def wrapped(text: str) -> str:
    """Break a paragraph into lines for a terminal."""
    glued = _glued(visible(text), "\0")
    lines = textwrap.wrap(glued, _WIDTH, break_on_hyphens=False, break_long_words=False)
    return "\n".join(lines).replace("\0", " ")


def text_html(text: object) -> str:
    """Write text so that a browser shows it, and obeys none of it."""
    return escape(visible(str(text)))


def has_several(parts: Sequence[object]) -> bool:
    """Whether there are several tables, which then need their names as captions."""
    return sum(isinstance(part, pd.DataFrame) for part in parts) > 1


def _glued(text: str, glue: str = "\N{NO-BREAK SPACE}") -> str:
    """Keep a test's figures on one line."""
    tests = r"\bp ([=<>]|&[lg]t;) \d|\bF\(\d+, [\d.]+\) = "
    return re.sub(tests, lambda found: found[0].replace(" ", glue), text)


def part_html(part: Part, captioned: bool, most: int = MOST_ROWS) -> str:
    """Write a paragraph, or the first rows of a table that scrolls if the page is too narrow."""
    if isinstance(part, Doubt):
        return f'<p class="doubt"><strong>{_glued(text_html(part))}</strong></p>'
    if isinstance(part, str):
        return f"<p>{_glued(text_html(part))}</p>"
    numeric = [kind.kind in "fiu" for kind in part.dtypes]
    labels, head, row = max(_labels(part), 1), "", ""
    for k, column in enumerate(part):
        figure = numeric[k] and k >= labels
        look = "" if figure else ' class="label"'
        head += f'<th scope="col"{look}>'
        head += f"{text_html(_HEADINGS.get(column, column) if figure else column)}</th>"
        row += f'<th scope="row"{look}>{{}}</th>' if k < labels else f"<td{look}>{{}}</td>"
    cells = rounded(part.head(most)).itertuples(index=False, name=None)
    body = "".join(f"<tr>{row.format(*map(text_html, values))}</tr>\n" for values in cells)
    name = part.attrs.get("name") if captioned else None
    caption = f"<caption>{text_html(name)}</caption>" if name else ""
    return (
        f'<div class="table" tabindex="0"><table>{caption}\n'
        f"<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table></div>"
        + "".join(f"<p>{rest}</p>" for rest in _rest(part, most))
    )


def _labels(table: pd.DataFrame) -> int:
    """Count the columns that say what each row is: those before the first figure."""
    kinds = enumerate(table.dtypes.items())
    return next((k for k, (name, x) in kinds if name in _FIRST_FIGURES and x.kind in "fi"), 0)


def _rest(table: pd.DataFrame, most: int) -> list[str]:
    more = len(table) - most
    return [f"... and {counted(more, 'more row')}, which a report in .xlsx holds."] * (more > 0)


def aligned(table: pd.DataFrame) -> str:
    """Round a table and set it in columns, two spaces apart if the line has room."""
    text = rounded(table)
    widths = [max(map(len, [str(name), *cells])) for name, cells in text.items()]
    room = sum(widths) + 2 * (len(widths) - 1) <= _WIDTH
    spaces = [width + room if k else 0 for k, width in enumerate(widths)]
    return text.to_string(index=False, col_space=spaces)


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Write a table as text, with as many decimals as its standard errors warrant."""
    names = list(table.columns)
    error = table.iloc[:, names.index("std_error")] if "std_error" in names else None
    labels, columns = _labels(table), []
    for position, name in enumerate(names):
        column = table.iloc[:, position]
        if column.dtype.kind != "f":
            columns.append(list(map(str, column.astype(object).where(column.notna(), "-"))))
        elif position < labels and all(float(f"{x:.7g}") == x for x in column.dropna()):
            # A dose of 100.25 is a label, which rounding would turn into another.
            columns.append(["-" if pd.isna(value) else f"{value:.15g}" for value in column])
        elif name in ("estimate", "conf_low", "conf_high") and error is not None:
            columns.append(_write_numbers(name, column, error))
        elif name in ("unadjusted", "adjusted") and "efficiency" in names:
            columns.append(_write_numbers(name, column, pd.Series([table["adjusted"].std()])))
        else:
            columns.append(_write_numbers(name, column, column))
    return pd.DataFrame(zip(*columns, strict=True), columns=names, dtype=object)


def _write_numbers(name: object, column: pd.Series, scale: pd.Series) -> list[str]:
    sizes = np.abs(scale.to_numpy(dtype=float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    decimals = max(0, 2 - int(np.floor(np.log10(sizes.min())))) if len(sizes) else 2

    def write(value: float) -> str:
        if np.isnan(value):
            return "-"
        if name in ("p_value", "p_value_small_sample"):
            return "<0.0001" if value < 1e-4 else f"{value:.4f}"
        if name in ("df", "df_num", "df_den"):
            return f"{value:.1f}".removesuffix(".0")
        if name == "statistic":
            return f"{value:.2f}"
        return f"{value:.{decimals}f}" if decimals <= 6 and abs(value) < 1e15 else f"{value:.4g}"

    return [write(value) for value in column.to_numpy(dtype=float, na_value=np.nan)]
