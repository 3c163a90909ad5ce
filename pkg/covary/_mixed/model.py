"""The description of a mixed model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covary._typing import Floats, Ints, Mask


def compress(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Number the distinct keys in [0, bound) in order. Return the codes and those keys."""
    if bound > 8 * len(keys) + 1024:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    seen = np.zeros(bound, dtype=bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    return (keys if len(distinct) == bound else (np.cumsum(seen) - 1)[keys]), distinct


@dataclass(frozen=True, eq=False)
class Factor:
    """A partition of the rows into `size` levels, none of them empty."""

    codes: Ints
    size: int

    @classmethod
    def of(cls, keys: Ints, bound: int) -> Factor:
        """Give a level to each distinct key in [0, bound)."""
        codes, distinct = compress(keys, bound)
        return cls(codes, len(distinct))

    @cached_property
    def counts(self) -> Ints:
        """The number of rows at each level."""
        return np.bincount(self.codes, minlength=self.size)

    def cross(self, other: Factor) -> Factor:
        """Return the combinations of levels that occur."""
        return Factor.of(self.codes * other.size + other.codes, self.size * other.size)

    def take(self, rows: Mask | Ints | slice) -> Factor:
        """Restrict the factor to some rows."""
        return self if isinstance(rows, slice) else Factor.of(self.codes[rows], self.size)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """Return the value in one row of each level."""
        picked = np.empty(self.size, dtype=values.dtype)
        picked[self.codes] = values
        return picked

    def means(self, values: Floats) -> Floats:
        """Average a column in each level; or several columns, each a row of `values`."""
        totals = [np.bincount(self.codes, row, self.size) for row in np.atleast_2d(values)]
        return np.reshape(totals, (*values.shape[:-1], self.size)) / self.counts

    def within(self, other: Factor) -> bool:
        """Whether each of our levels lies inside one level of the other factor."""
        if self.size < other.size:
            return False
        return bool((self.pick(other.codes)[self.codes] == other.codes).all())


@dataclass(frozen=True, eq=False)
class Columns:
    """Adjacent columns of the design matrix, in the rows of one variable.

    They are the indicators of `codes`, times `values`; either may be absent. The effects of
    `penalised` columns are random, with the residual's variance.
    """

    variable: int
    start: int
    size: int = 1
    codes: Ints | None = None
    values: Floats | None = None
    penalised: bool = False

    def take(self, rows: Ints | slice) -> Columns:
        """Restrict the columns to some rows."""
        codes = None if self.codes is None else self.codes[rows]
        values = None if self.values is None else self.values[rows]
        return Columns(self.variable, self.start, self.size, codes, values, self.penalised)


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """A factor with random effects on the first `variables` variables, freely correlated."""

    name: str
    factor: Factor
    variables: int


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedModel:
    """Variables measured on the same rows, with their fixed and random parts.

    The engine expects each variable to be roughly centred and of unit variance. With several
    variables NaN marks a missing value, and each row has at least one value. Regressors, the
    columns with values and no codes, come last among the fixed columns.

    The rest is for one variable only. `absorbed` is a fixed factor with too many levels to give
    a column each; it allows no random terms. The fixed columns then describe its average level
    in each of its `groups`. `variances` sorts the rows into a few kinds, and gives the multiple
    of the residual variance that each kind has.
    """

    names: Sequence[str]
    values: Sequence[Floats]
    fixed: Sequence[Columns]
    random: Sequence[RandomTerm] = ()
    absorbed: Factor | None = None
    groups: Factor | None = None
    variances: tuple[Factor, Floats] | None = None

    @property
    def absorbed_rank(self) -> int:
        """The number of effects that the absorbed factor adds to the fixed columns'."""
        return self.absorbed.size - (self.groups.size if self.groups else 1) if self.absorbed else 0

    @property
    def regressors(self) -> int:
        """The number of regressors."""
        return sum(part.values is not None and part.codes is None for part in self.fixed)
