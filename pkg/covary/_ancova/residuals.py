"""Least-squares residuals with every block fixed, whose law is free of the blocks' variances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from covary._ancova.design import Design
from covary._limits import MOST_CHECKED
from covary._mixed import Factor
from covary._typing import Floats, Ints

_ALIASED = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals:
    """The residuals of the complete `rows` that are not fitted exactly, in standardised units."""

    rows: Ints
    values: Floats
    fitted: Floats
    left: Floats  # one less the leverage: a residual's share of the errors' variance

    @classmethod
    def of(cls, design: Design) -> Residuals | None:
        """Fit the treatments, the blocks and the covariates, unless that is too large a task."""
        rows = np.flatnonzero(design.complete)
        if len(rows) == 0:
            return cls(rows=rows, values=np.zeros(0), fitted=np.zeros(0), left=np.zeros(0))
        blocks = [*design.random_terms, *design.fixed_terms]
        every = [part.factor for part in blocks] + [c.of_row for c in design.treatments.cells]
        terms: list[Factor] = []
        for term in sorted((part.take(rows) for part in every), key=lambda part: -part.size):
            if not any(finer.within(term) for finer in terms):
                terms.append(term)
        (absorbed, *others), (y, *covariates) = terms, design.values[:, rows]
        slopes = [c.of_row.take(rows) for c in design.separate] or [Factor(0 * rows, 1)]
        parts = [(term, 1.0) for term in others] + [(c, x) for x in covariates for c in slopes]
        if len(rows) * sum(term.size for term, _ in parts) > MOST_CHECKED:
            return None

        # Sweep out the factor with most levels, and take an orthonormal basis of the rest.
        swept = np.array([y, *((t.codes == k) * x for t, x in parts for k in range(t.size))])
        swept -= absorbed.means(swept)[:, absorbed.codes]
        squares, axes = (
            scipy.linalg.eigh(swept[1:] @ swept[1:].T) if parts else (np.zeros(0), np.zeros((0, 0)))
        )
        kept = squares > _ALIASED * squares.max(initial=1)
        basis = (axes[:, kept] / np.sqrt(squares[kept])).T @ swept[1:]
        values = swept[0] - basis @ swept[0] @ basis
        left = 1 - 1 / absorbed.counts[absorbed.codes] - np.einsum("ki,ki->i", basis, basis)
        free = left > 1e-7
        return cls(rows=rows[free], values=values[free], fitted=(y - values)[free], left=left[free])

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return round(self.left.sum())

    def squared_t(self) -> Floats:
        """Return the squares of the studentised residuals, each F on 1 and ``df - 1``."""
        own, total = self.values**2 / self.left, self.values @ self.values
        return (self.df - 1) * own / np.maximum(total - own, 1e-12 * total)

    def extreme(self, weights: Floats, level: float) -> tuple[float, Ints]:
        """Test the largest weighted `squared_t` by Bonferroni's bound, and list those that fail."""
        scores = weights * self.squared_t()
        order = np.argsort(-scores, kind="stable")[:6]
        kinds, counts = np.unique(weights.round(6).clip(1e-6), return_counts=True)
        chances = scipy.special.fdtrc(1, self.df - 1, scores[order, None] / kinds) @ counts
        return min(float(chances[0]), 1), order[chances < level]

    def bartlett(self, groups: Factor) -> tuple[float, Floats]:
        """Test that some groups have one variance, and return each one's standard deviation.

        Blocks make the groups' residuals alike, which errs on the side of caution.
        """
        codes = groups.codes[self.rows]
        df, squares = (np.bincount(codes, x, groups.size) for x in (self.left, self.values**2))
        squares[squares < 1e-12 * squares.sum()] = 0  # a constant group has only rounding error
        variances = squares / np.where(df > 1.4, df, np.nan)
        own, df = np.maximum(variances, 1e-12 * squares.sum() / len(codes))[df > 1.4], df[df > 1.4]
        if len(own) < 2:
            return np.nan, variances
        statistic = df.sum() * np.log(df @ own / df.sum()) - df @ np.log(own)
        statistic /= 1 + (np.sum(1 / df) - 1 / df.sum()) / (3 * len(own) - 3)
        return float(scipy.special.chdtrc(len(own) - 1, max(statistic, 0))), np.sqrt(variances)

    def fanning(self) -> float:
        """Test whether the variance rises with the fitted value, by Cook and Weisberg's score.

        The score's variance is bounded above, which allows for correlated residuals.
        """
        trend, squares = self.fitted - self.left @ self.fitted / self.left.sum(), self.values**2
        spread = np.sqrt(2 * self.left @ trend**2) * squares.sum() / self.df
        return float(scipy.special.ndtr(-(trend @ squares) / spread)) if spread > 1e-9 else np.nan
