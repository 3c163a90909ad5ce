"""A user's data frame as checked arrays: numbers with NaN for gaps, and labels as codes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from covary._errors import DataError, DesignError, counted, listing, suggest, warn
from covary._typing import Floats, Ints, Mask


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
        if used[:-1].all():
            return Labels(codes, self.levels)
        recode = np.append(np.cumsum(used[:-1]) - 1, -1)
        return Labels(recode[codes], self.levels[used[:-1]])


class Table:
    """Read-only access to the columns of a pandas or Polars frame, or of a dict of columns."""

    def __init__(self, data: Any) -> None:
        self._frame = _as_frame(data)
        self.index: pd.Index = self._frame.index
        self.columns: list[Hashable] = list(self._frame.columns)

    def __len__(self) -> int:
        return len(self.index)

    def numbers(self, name: Hashable) -> Floats:
        """Return a column as floats. It may share memory with the frame: do not write to it."""
        column = self._column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        if column.dtype.kind in "mMc":
            raise DataError(f"Column {name!r} holds {column.dtype}. Convert it to real numbers.")
        if column.dtype.kind not in "biuf":
            parsed = pd.to_numeric(column.astype(object), errors="coerce")
            self._refuse(
                name,
                (parsed.isna() & column.notna()).to_numpy(),
                "is not a number. Correct the cell, or empty it if the value is missing.",
            )
            column = parsed
        values = column.to_numpy(dtype=float, na_value=np.nan)
        self._refuse(name, np.isinf(values), "is infinite. Correct it, or mark it as missing.")
        return values

    def labels(self, name: Hashable, *, sort: bool = True) -> Labels:
        """Return a column as labels: in a categorical's own order, else sorted if `sort`."""
        column = self._column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.codes.to_numpy(dtype=np.intp)
            return Labels(codes, column.cat.categories).take(slice(None))
        codes, levels = pd.factorize(column, sort=sort)
        return Labels(codes, levels)

    def _column(self, name: Hashable) -> pd.Series:
        copies = self.columns.count(name)
        if copies == 0:
            raise DataError(f"There is no column {name!r}. {suggest(name, self.columns)}")
        if copies > 1:
            raise DataError(f"{copies} columns are named {name!r}. Give each its own name.")
        return self._frame[name]

    def _refuse(self, name: Hashable, bad: Mask, complaint: str) -> None:
        if bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            value = listing([self._frame[name].iloc[row]])
            more = f" The same holds for {counted(others, 'other row')}." if others else ""
            raise DataError(f"Column {name!r}, row {self.index[row]}: {value} {complaint}{more}")


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return pd.DataFrame(data)
    raise DataError(f"data must be a data frame, not {type(data).__name__}.")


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
    """Select the rows with no fault, and count the others under the first reason that applies.

    Each key completes "left out because ...". When every row is usable the selection is a
    slice, so that indexing with it copies nothing.
    """
    keep: Mask | None = None
    left_out = {}
    for reason, fault in faults.items():
        if fault.any():
            keep = np.ones(n, dtype=bool) if keep is None else keep
            if count := int(np.count_nonzero(fault & keep)):
                left_out[reason] = count
                keep &= ~fault
    if sum(left_out.values()) == n:
        why = f" {describe_left_out(left_out)}" if n else ""
        raise DataError(f"There are no rows to analyse.{why} Check the data and column names.")
    if keep is None:
        return slice(None), left_out
    warn(describe_left_out(left_out))
    return keep, left_out


def describe_left_out(left_out: Mapping[str, int]) -> str:
    """Say how many rows were left out, and why."""
    reasons = [f"{counted(count, 'row')} because {why}" for why, count in left_out.items()]
    return f"Left out: {'; '.join(reasons)}." if reasons else "No row was left out."
