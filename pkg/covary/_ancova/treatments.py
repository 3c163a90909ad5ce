"""The treatments' columns in the design matrix, and the means that they define."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from covary._ancova.formula import Term, factors, label
from covary._ancova.trial import Trial
from covary._errors import DesignError, TooLargeError, listing
from covary._limits import MOST_COLUMNS, MOST_MEANS
from covary._mixed import Columns, Factor
from covary._typing import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Cells:
    """The combinations of one term's factors that have a response, with a column each."""

    term: Term
    of_row: Factor
    levels: Mapping[Hashable, Ints]  # each factor's level in each cell


@dataclass(frozen=True, eq=False)
class Treatments:
    """The treatment terms. Those that no other term contains span them all."""

    terms: Sequence[Term]
    levels: Mapping[Hashable, pd.Index]
    cells: Sequence[Cells]

    @classmethod
    def of(cls, trial: Trial, responded: Mask | slice, notes: list[str]) -> Treatments:
        """Code the treatments. A row whose cell has no response at all is given cell 0."""
        terms = trial.treatments
        labels = {name: trial.labels[name].take(responded) for name in factors(terms)}
        for name, column in labels.items():
            if len(column.levels) < len(trial.labels[name].levels):
                lost = listing(trial.labels[name].levels.difference(column.levels, sort=False))
                notes.append(f"Levels of {name!r} with no response have no mean: {lost}.")
            if len(column.levels) < 2:
                raise DesignError(
                    f"Treatment {name!r} has the one level {listing(column.levels)} among the rows "
                    "with a response. Remove it, or name a column that varies."
                )
        cells = []
        for term in terms:
            if not any(set(term) < set(other) for other in terms):
                every = trial.factor(term)
                seen = every.take(responded)
                _check_size(term, seen)
                if seen.size < every.size:
                    recode = np.zeros(every.size, dtype=np.intp)
                    recode[every.codes[responded]] = seen.codes
                    every = Factor(recode[every.codes], seen.size)
                levels = {name: seen.pick(labels[name].codes) for name in term}
                cells.append(Cells(term, every, levels))
        return cls(terms, {name: column.levels for name, column in labels.items()}, cells)

    @property
    def width(self) -> int:
        """The number of columns."""
        return sum(cells.of_row.size for cells in self.cells)

    def columns(self, variable: int, start: int) -> list[Columns]:
        """Give one variable a mean for each cell."""
        columns = []
        for cells in self.cells:
            columns.append(Columns(variable, start, cells.of_row.size, cells.of_row.codes))
            start += cells.of_row.size
        return columns

    def count(self, by: Term) -> int:
        """Return the number of combinations of some factors."""
        return math.prod(len(self.levels[name]) for name in by)

    def check_grid(self, by: Term) -> None:
        """Refuse a table of means that is too large."""
        if self.count(by) > MOST_MEANS:
            raise TooLargeError(
                f"{label(by)!r} has {self.count(by):,} combinations, and a table of means is "
                f"limited to {MOST_MEANS:,}. Use by= to name fewer factors, and check that no "
                "measurement is given as a treatment."
            )

    def _grid(self, by: Term) -> dict[Hashable, Ints]:
        codes = np.indices([len(self.levels[name]) for name in by]).reshape(len(by), -1)
        return dict(zip(by, codes, strict=True))

    def grid(self, by: Term) -> dict[Hashable, pd.Index]:
        """List every combination of some factors; the last varies fastest."""
        return {name: self.levels[name].take(codes) for name, codes in self._grid(by).items()}

    def means(self, by: Term, keep: Term) -> tuple[Floats, Floats]:
        """Write each combination's mean, averaged over the factors not in `keep`, as weights.

        Return the weights on the columns, and a mark for each set of empty cells that a mean
        would need. A contrast is estimable only if those marks cancel.
        """
        grid = {name: codes for name, codes in self._grid(by).items() if name in keep}
        weights, absent = [], []
        for cells in self.cells:
            # Number the combinations of the term's kept factors, in the grid and in the cells.
            wanted, held = np.zeros(self.count(by), dtype=int), np.zeros(cells.of_row.size, int)
            shown = tuple(name for name in cells.term if name in grid)
            for name in shown:
                wanted = wanted * len(self.levels[name]) + grid[name]
                held = held * len(self.levels[name]) + cells.levels[name]
            averaged = self.count(cells.term) // self.count(shown)
            weights.append((wanted[:, None] == held) * (1 / averaged))
            short = np.bincount(held, minlength=self.count(shown)) < averaged
            absent.append(wanted[:, None] == np.flatnonzero(short))
        return np.hstack(weights), np.hstack(absent, dtype=float)

    def hypothesis(self, term: Term) -> Floats:
        """Return orthonormal contrasts among a term's means: all that earlier terms lack."""
        earlier = [set(other) for other in self.terms[: self.terms.index(term)]]
        return self._effects(term, lambda effect: not any(effect <= other for other in earlier))

    def overall(self) -> Floats:
        """Return orthonormal contrasts among all combinations, for every effect in the model."""
        terms = [set(term) for term in self.terms]
        return self._effects(factors(self.terms), lambda effect: any(effect <= t for t in terms))

    def _effects(self, by: Term, wanted: Callable[[set[Hashable]], bool]) -> Floats:
        bases = {name: helmert(len(self.levels[name]), full=True) for name in by}
        return np.vstack(
            [
                reduce(np.kron, (b[1:] if name in effect else b[:1] for name, b in bases.items()))
                for order in range(1, len(by) + 1)
                for effect in combinations(by, order)
                if wanted(set(effect))
            ]
        )


def _check_size(term: Term, cells: Factor) -> None:
    if cells.size > MOST_COLUMNS:
        raise TooLargeError(
            f"Treatment {label(term)!r} has {cells.size:,} levels, and the limit is "
            f"{MOST_COLUMNS:,}. If it is a measurement, give it as a covariate instead."
        )
    if cells.size == len(cells.codes):
        raise DesignError(
            f"Treatment {label(term)!r} has a different level in each of the {cells.size:,} rows, "
            "so nothing is replicated. If it is a measurement, give it as a covariate; if it is "
            "an interaction, join its factors by '+'."
        )
