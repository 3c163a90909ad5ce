"""Numbers and dates as people type them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from covary._typing import Floats, Mask

# What stands for a missing value among numbers. Among words, only a blank does.
GAPS = frozenset({"", "NA", ".", "*", "NaN", "nan", "N/A", "n/a", "#N/A"})
# What stands for the value in the row above.
DITTO = re.compile(
    r"""[-–— ]*(?:["“”„〃″»]|''|’’|,,|//|\|\||do\.|ditt?o|idem|(?:same )?as above|同上)[-–— .]*"""
    r"|- ?do ?-",
    re.I,
)

_TRUTH = {"TRUE": "1", "FALSE": "0"}
_DATE = re.compile(r"\d{1,4}([-/. ])(\d\d?|[A-Za-z]{3,9})\1\d{2,4}|\d{4}([-/.])\d\d?\3\d")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_SPAN = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d")
# The minus sign of print, and the full-width forms that East Asian keyboards type.
_TO_ASCII = {0x2212: "-"} | {0xFEE0 + ord(plain): plain for plain in "0123456789+-.,eE"}
_SPACERS = " '’\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"


def _grammar(point: str, thousands: str) -> tuple[re.Pattern[str], dict[int, int | None]]:
    grouped = rf"|[1-9]\d{{0,2}}([{thousands}])\d{{3}}(?:\1\d{{3}})*" if thousands else ""
    digits = rf"(?:\d+{grouped})(?:[{point}]\d*)?|[{point}]\d+"
    pattern = rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf(?:inity)?)"
    return re.compile(pattern, re.I | re.A), str.maketrans(point, ".", thousands)


_GRAMMARS = {
    None: _grammar(".", ""),
    ".": _grammar(".", "," + _SPACERS),
    ",": _grammar(",", "." + _SPACERS),
}


def is_numeral(text: str) -> bool:
    """Say whether the text is a number with either decimal mark."""
    return any(_GRAMMARS[mark][0].fullmatch(text.translate(_TO_ASCII)) for mark in ".,")


def is_date(text: str) -> bool:
    """Say whether the text starts as a date in any order does, or as a span of time."""
    return bool(_DATE.match(text.strip()) or is_span(text))


def as_date(days: float) -> str | None:
    """Write days from 1970 as a date, with any time of day; None if it is beyond the calendar."""
    try:
        moment = datetime(1970, 1, 1) + timedelta(minutes=round(1440 * days))
    except OverflowError:
        return None
    return moment.isoformat(" ", "minutes").removesuffix(" 00:00")


def is_span(text: str) -> bool:
    """Say whether the text starts as a span of time does."""
    return bool(_SPAN.match(text.strip()))


def is_measurement(text: str) -> bool:
    """Say whether the text is a date or a number, perhaps marked as in <0.5 or 8.2 kg."""
    bare = re.sub(r"(?<=[.,]\d)\d* ?[^\W\d]\D*$", "", text.strip("<>~*?()%$€£ "))
    return is_numeral(bare) or is_date(text)


def parse(texts: Sequence[str], decimal: str | None = None) -> tuple[Floats, Mask]:
    """Return the values, with NaN for gaps, and mark the texts that are not numbers.

    Thousands separators are allowed only if the decimal mark is known.
    """
    gap = np.fromiter(map(GAPS.__contains__, texts), bool, len(texts))
    present = np.array(texts, dtype=object)[~gap].tolist()
    values = np.full(len(texts), np.nan)
    values[~gap] = _values(present, decimal)
    return values, np.isnan(values) & ~gap


def _values(texts: list[str], decimal: str | None) -> list[float]:
    # Within this alphabet `float` accepts just what the grammar does, and is much faster.
    alphabet = b"0123456789eE+-" + (b"" if decimal == "," else b".")
    if not "".join(texts).encode(errors="replace").translate(None, alphabet):
        try:
            return list(map(float, texts))
        except ValueError:
            pass
    pattern, plain = _GRAMMARS[decimal]
    texts = [text if text.isascii() else text.translate(_TO_ASCII) for text in texts]
    return [float(text.translate(plain)) if pattern.fullmatch(text) else np.nan for text in texts]


def as_numbers(cells: list[Any], decimal: str | None) -> tuple[Floats, Mask]:
    """Parse cells that may be numbers already, or TRUE and FALSE, and mark those that fail."""
    texts = [cell.strip() if isinstance(cell, str) else "?" for cell in cells]
    if {text.upper() for text in texts if text not in GAPS} <= _TRUTH.keys():
        texts = [_TRUTH.get(text.upper(), text) for text in texts]
    values, bad = parse(texts, decimal)
    for position in np.flatnonzero(bad):
        if isinstance(cells[position], Real | Decimal | np.bool_):
            values[position], bad[position] = cells[position], False
    return values, bad


def as_days(cells: list[Any]) -> tuple[Floats, Mask]:
    """Count the days in time spans, or from 1970 to ISO dates, and mark the cells that fail."""
    texts = pd.Series([str(cell).strip() for cell in cells], dtype=object)
    dates, spans = texts.str.match(_ISO_DATE), texts.str.match(_SPAN)
    if spans.sum() > dates.sum():
        elapsed = pd.to_timedelta(texts.where(spans), errors="coerce")
    else:
        moments = pd.to_datetime(texts.where(dates), format="ISO8601", utc=True, errors="coerce")
        elapsed = moments - pd.Timestamp("1970-01-01", tz="UTC")
    days = elapsed.dt.total_seconds().to_numpy() / 86_400
    return days, np.isnan(days) & ~texts.isin(GAPS).to_numpy()
