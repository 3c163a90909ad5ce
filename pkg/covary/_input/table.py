"""A user's data frame as checked arrays: numbers with NaN for gaps, and labels as codes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from covary._errors import DataError, DesignError, counted, listing, option, warn
from covary._input.frames import Frame, joined
from covary._input.names import folded, resolve, suggest_column
from covary._input.numerals import (
    DITTO,
    GAPS,
    as_days,
    as_numbers,
    is_date,
    is_measurement,
    is_numeral,
    parse,
)
from covary._typing import Floats, Ints, Mask

FILE_ROW = "row of the file"  # the name of an index that holds such numbers

_NOT_A_NUMBER = (
    "is not a number. Correct the cell. If it marks a missing value, empty it, "
    "or read the file with {}."
)
_NOT_A_DATE = "is not a date in the form 2024-03-31. Write all the column's dates in that form."
_FORMULA = (
    "is a formula that was never calculated. Open the file in a spreadsheet, and save it again."
)
_OTHER_MARK = (
    "is not a number when the decimal mark is {!r}. "
    "Write all the column's numbers with one mark, and without thousands separators."
)
_NO_NUMBERS = (
    "is not a number, and nor is any other cell. Give a column of labels as a treatment, block "
    "or group, or code it as columns of 0 and 1. From numbers, remove any units."
)
_WRITTEN_ONCE = "is like the other labels in being written only on the first row of its group. "
_PERHAPS_DITTO = ("same", "do", "id", "id.", "^", "↑", "=", "~", "'", "..", "...")
_INFINITE = "is infinite. Correct it, or mark it as missing."


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of labels. Each code is a position in `levels`, or -1 for a missing label."""

    codes: Ints
    levels: pd.Index

    def take(self, rows: Mask | slice) -> Labels:
        """Keep some rows, and only the levels that they use."""
        codes = self.codes[rows]
        used = np.zeros(len(self.levels) + 1, dtype=bool)  # the last entry stands for code -1
        used[codes] = True
        kept = Labels(codes, self.levels)
        return kept if used[:-1].all() else kept.select(np.flatnonzero(used[:-1]))

    def select(self, positions: Ints) -> Labels:
        """Keep the levels at these positions, in this order. Rows with other levels become gaps."""
        recode = np.full(len(self.levels) + 1, -1)
        recode[positions] = np.arange(len(positions))
        return Labels(recode[self.codes], self.levels.take(positions))


class Table(Frame):
    """Read-only access to the columns of a data frame, or of a dict of columns."""

    def __len__(self) -> int:
        return len(self.index)

    def resolve(self, name: Hashable) -> Hashable | None:
        """Return the column of this name, else the only one like it but for case and spaces."""
        return resolve(name, self.columns)

    def is_categorical(self, name: Hashable) -> bool:
        """Say whether a column holds categories, and not numbers or dates, however mistyped."""
        column = self.column(name)
        if column.dtype.kind not in "OU":
            return bool(column.dtype.kind == "b")
        codes, cells = _factorize(name, column)
        texts = [str(cell).strip() for cell in cells.tolist()]
        rows = np.bincount(codes + 1)[1:]
        present = np.array([text not in GAPS for text in texts], dtype=bool)
        measured = present & np.array(list(map(is_measurement, texts)), dtype=bool)
        # A factor is taken at its word, unless it is what R makes of numbers with a slip in them.
        words = rows[present & ~measured].sum()
        if column.dtype == "category" and (not words or (words > 1 and measured.sum() <= 10)):
            return True
        return bool(2 * rows[measured].sum() < rows[present].sum())

    def numbers(self, name: Hashable, *, dates: bool = False) -> Floats:
        """Return a column as floats. It may share memory with the frame: do not write to it.

        With `dates`, time spans become days, and dates become days from 1970-01-01.
        """
        column = self.column(name)
        kind = column.dtype.kind
        if kind == "c" or (kind in "mM" and not dates):
            raise DataError(f"Column {name!r} holds {column.dtype}. Convert it to real numbers.")
        if kind not in "biuf":
            values = self._parse(name, column, dates)
        elif isinstance(column.dtype, np.dtype):
            values = column.to_numpy(dtype=float)
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
        self.refuse(name, np.isinf(values), _INFINITE)
        return values

    def _parse(self, name: Hashable, column: pd.Series, dates: bool) -> Floats:
        """Convert text, dates or a mixture, and refuse the first cell that fails, with a remedy."""
        codes, cells = _factorize(name, column)
        decimal = self._origin.get("decimal")
        coded = self._origin.get("codes", {}).get(self.resolve(name), {})
        values, bad = as_numbers([coded.get(cell, cell) for cell in cells.tolist()], decimal)
        if dates and sum(map(is_date, map(str, cells[bad]))) > np.isfinite(values).sum():
            values, bad = as_days(cells.tolist())
            self.refuse(name, np.append(bad, False)[codes], _NOT_A_DATE)
        if bad.any():
            cell, rows = str(cells[bad.argmax()]).strip(), np.append(bad, False)[codes]
            if is_numeral(cell):
                self.refuse(name, rows, _OTHER_MARK.format(decimal or "."))
            if cell.startswith("="):
                self.refuse(name, rows, _FORMULA)
            if bad.sum() > 1 and np.isnan(values).all():
                self.refuse(name, rows & (rows.cumsum() == 1), _NO_NUMBERS)
            self.refuse(name, rows, _NOT_A_NUMBER.format(option("missing", cell[:20])))
        return np.append(values, np.nan)[codes]

    def labels(self, name: Hashable, *, sort: bool = True) -> Labels:
        """Return a column as labels: in a categorical's own order, else sorted if `sort`.

        A blank label is a missing one. Numerals sort by value, even when they are text.
        """
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, sort = column.array.codes.astype(np.intp), False
            labels = Labels(codes, column.cat.categories.copy(deep=True)).take(slice(None))
        else:
            labels = Labels(*_factorize(name, column))
        if labels.levels.dtype.kind == "f":
            labels = self._float_labels(name, labels)
        elif labels.levels.dtype.kind in "OU":
            labels = _text_labels(name, labels)
        self._check_filled_in(name, labels)
        return labels.select(_order(labels.levels)) if sort else labels

    def _check_filled_in(self, name: Hashable, labels: Labels) -> None:
        """Notice labels that are written once, with blanks or ditto marks in the rows below."""
        codes, levels = labels.codes, labels.levels
        remedy = "Write the label in every row (Fill Down in a spreadsheet; ffill in pandas)."
        if len(levels) > 1 and codes[0] >= 0 and 2 * np.count_nonzero(codes < 0) >= len(codes):
            written = np.flatnonzero(codes >= 0)
            if len(written) == len(levels) or np.ptp(np.diff([*written, len(codes)])) == 0:
                self.refuse(name, np.arange(len(codes)) == written[-1], _WRITTEN_ONCE + remedy)
        vouched = self.resolve(name) in self._origin.get("labels", ())
        for code, level in enumerate(levels[:100].tolist() if levels.dtype.kind in "OU" else ()):
            perhaps = folded(level) in _PERHAPS_DITTO and len(levels) > 2
            usual = perhaps and 2 * np.count_nonzero(codes == code) >= len(codes)
            if (usual or DITTO.fullmatch(str(level))) and code != codes[0] and not vouched:
                warn(f"Column {name!r} has {level!r} as a label. Is it a ditto mark? {remedy}")

    def _float_labels(self, name: Hashable, labels: Labels) -> Labels:
        if spellings := self._origin.get("merged", {}).get(self.resolve(name)):
            raise DataError(
                f"Column {name!r} was read as numbers, so {listing(spellings)} became one label. "
                f"Keep them apart with read_table(..., labels={name!r})."
            )
        values = labels.levels.to_numpy(dtype=float, na_value=np.nan)
        if labels.levels.dtype.itemsize == 4:  # widened as it stands, 0.1 would be 0.10000000149
            values = values.astype(np.float32).astype(str).astype(float)
        if np.isinf(values).any():
            self.refuse(name, np.append(np.isinf(values), False)[labels.codes], _INFINITE)
        if np.isnan(values).any():  # Arrow tells NaN from null; to us both are gaps
            known = np.flatnonzero(~np.isnan(values))
            labels, values = labels.select(known), values[known]
        # One gap turns a column of integers into floats, but block 3 is still not block 3.0.
        if ((values == np.round(values)) & (np.abs(values) < 2**53)).all():
            values = values.astype(np.int64)
        return Labels(labels.codes, pd.Index(values))

    def column(self, name: Hashable) -> pd.Series:
        """Return a column as it was given."""
        if not isinstance(name, Hashable):
            raise DesignError(f"A column is given by its name, not as a {type(name).__name__}.")
        found = self.resolve(name)
        if found not in self.columns:
            raise DataError(f"There is no column {name!r}. {suggest_column(name, self.columns)}")
        if (copies := self.columns.count(found)) > 1:
            raise DataError(f"{copies} columns are named {found!r}. Give each its own name.")
        return self._fetch(self.columns.index(found))

    def refuse(self, name: Hashable, bad: Mask, complaint: str) -> None:
        """Raise an error that names the first of some cells, if there is any."""
        if not bad.any():
            return
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        cell, origin = self.column(name).iloc[first], self._origin
        # Looking the cell up by its text stays right after the frame is sorted or filtered.
        in_file = origin.get("rows", {}).get(self.resolve(name), {}).get(str(cell))
        row = f"{in_file} of {origin['file']}" if in_file else self.index[[first]].tolist()[0]
        value = listing([str(cell) if isinstance(cell, str) else cell])
        more = f" The same holds for {counted(others, 'other row')}." if others else ""
        raise DataError(f"Column {name!r}, row {row}: {value} {complaint}{more}")


def _factorize(name: Hashable, column: pd.Series) -> tuple[Ints, pd.Index]:
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"Column {name!r} holds lists or other compound values. Put one value in each cell."
        ) from error


def _order(levels: pd.Index) -> Ints:
    try:
        order = levels.argsort()
    except TypeError:  # numbers and words together
        order = levels.map(str).argsort()
    if len(levels) and isinstance(levels[0], str) and is_numeral(levels[0]):
        values, bad = parse([str(level).replace(",", ".") for level in levels[order].tolist()])
        if not bad.any():
            return order[np.argsort(values, kind="stable")]
    return order


def _text_labels(name: Hashable, labels: Labels) -> Labels:
    """Turn blank labels into gaps, and warn of labels that look like slips of the keyboard."""
    if _plainly_distinct(labels.levels):
        return labels
    levels = np.asarray(labels.levels, dtype=object).tolist()
    keys = list(map(folded, levels))
    if len(set(keys)) < len(keys):
        alike = defaultdict(list)
        for key, level in zip(keys, levels, strict=True):
            alike[key].append(level)
        if sets := [listing(same) for key, same in alike.items() if key and len(same) > 1]:
            more = f"; and {len(sets) - 3:,} more" if len(sets) > 3 else ""
            warn(
                f"Column {name!r} has labels that differ only in letter case, spaces or type: "
                f"{'; '.join(sets[:3])}{more}. They are kept apart. "
                "If they mean the same, spell them alike."
            )
    return labels.select(np.flatnonzero(list(map(bool, keys)))) if "" in keys else labels


def _plainly_distinct(levels: pd.Index) -> bool:
    """Rule out blanks, padding and case twins from the bytes alone, as is usually possible.

    With very many levels, this is several times faster than looking at each.
    """
    try:
        text = b"\0" + joined(levels) + b"\0"
    except (TypeError, UnicodeError):
        return False
    characters = np.frombuffer(text, np.uint8)
    blank = characters <= ord(" ")
    if not text.isascii() or (blank[1:] & blank[:-1]).any():
        return False
    # Twins need a letter that occurs in both cases, and at the same place in a label.
    for upper in range(ord("A"), ord("Z") + 1):
        if upper in text and upper + 32 in text:
            initial = text.count(bytes([0, upper])) == text.count(upper)
            if not initial or bytes([0, upper + 32]) in text:
                return False
    return True


def column_names(argument: str, names: Any) -> list[Any]:
    """Turn one name, several or None into a list without repeats."""
    if names is None:
        return []
    found = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    for name in found:
        if not isinstance(name, Hashable):
            raise DesignError(f"{argument} takes column names, not a {type(name).__name__}.")
        if found.count(name) > 1:
            raise DesignError(f"{argument} names column {name!r} twice. Name it once.")
    return found


def check_roles(**roles: Iterable[Hashable]) -> None:
    """Refuse a column that is given two roles, such as response and covariate."""
    seen: dict[Hashable, str] = {}
    for role, names in roles.items():
        for name in names:
            if seen.setdefault(name, role) != role:
                raise DesignError(
                    f"Column {name!r} is in both {seen[name]} and {role}. Give it one role."
                )


def usable_rows(n: int, faults: Mapping[str, Mask]) -> tuple[Mask | slice, dict[str, int]]:
    """Select among `n` rows as `sift` does, and report the others."""
    rows, left_out = sift(faults)
    report_left_out(left_out, n - sum(left_out.values()))
    return rows, left_out


def sift(faults: Mapping[str, Mask]) -> tuple[Mask | slice, dict[str, int]]:
    """Select the rows with no fault, and count the others under the first reason that applies.

    Each key completes "left out because ...". When every row is usable the selection is a
    slice, so that indexing with it copies nothing.
    """
    lost: Mask | None = None
    left_out = {}
    for reason, fault in faults.items():
        if count := np.count_nonzero(fault if lost is None else fault & ~lost):
            left_out[reason] = int(count)
            lost = fault if lost is None else fault | lost
    return slice(None) if lost is None else ~lost, left_out


def report_left_out(left_out: Mapping[str, int], kept: int) -> None:
    """Warn of the rows left out, or raise an error if none is kept."""
    if not kept:
        why = f" {describe_left_out(left_out)}" if left_out else ""
        raise DataError(f"There are no rows to analyse.{why} Check the data and column names.")
    if left_out:
        warn(describe_left_out(left_out))


def describe_left_out(left_out: Mapping[str, int]) -> str:
    """Say how many rows were left out, and why."""
    reasons = [f"{counted(count, 'row')} because {why}" for why, count in left_out.items()]
    return f"Left out: {'; '.join(reasons)}." if reasons else "No row was left out."
