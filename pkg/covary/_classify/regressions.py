"""The model for the response: a linear regression in each population, from the moments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from covary._classify.algebra import ROUNDING, inner, square_root, triangle
from covary._moments import Moments
from covary._typing import Floats, Ints

_CANCELLATION = 1e-6  # a residual sum this small beside its terms has lost six digits


@dataclass(frozen=True, eq=False)
class Regressions:
    """Least-squares fits, one for each group: y = height + (x - centre)' slopes.

    With an intercept the centre and height are the group's means, so that an offset in the data
    costs no accuracy; without one they are zero. Each of `roots` is the triangular R with R'R
    the predictors' cross-products about the centre.
    """

    intercept: bool
    counts: Floats
    centres: Floats
    heights: Floats
    slopes: Floats
    roots: Floats
    residual_sums: Floats

    @property
    def intercepts(self) -> Floats:
        return self.heights - inner(self.centres.T, self.slopes.T)

    @property
    def dfs(self) -> Floats:
        return self.counts - self.slopes.shape[1] - self.intercept

    @property
    def df(self) -> float:
        return float(self.dfs.sum())

    @property
    def residual_sum(self) -> float:
        return float(self.residual_sums.sum())

    @property
    def mean_square(self) -> float:
        return self.residual_sum / self.df

    @cached_property
    def whiteners(self) -> Floats:
        return np.linalg.inv(self.roots).swapaxes(1, 2)

    @cached_property
    def _at_first_centre(self) -> Floats:
        return self.heights + inner((self.centres[0] - self.centres).T, self.slopes.T)

    def fitted(self, x: Floats) -> Floats:
        """Return what each regression predicts, with a row for each."""
        return self._at_first_centre[:, None] + self.slopes @ (x - self.centres[0][:, None])

    def leverages(self, x: Floats) -> Floats:
        """Return the variances of `fitted`, in units of the residual variance."""
        pairs = zip(self.whiteners, self.centres, strict=True)
        gaps = (whitener @ (x - centre[:, None]) for whitener, centre in pairs)
        return np.array([inner(gap, gap) for gap in gaps]) + self.intercept / self.counts[:, None]

    def parallel_excess(self) -> float:
        """Return the rise in the residual sum when the groups must share their slopes."""
        return float(triangle(self._slope_rows)[-1, -1] ** 2)

    def pooled(self) -> Regressions:
        """Return the single regression that ignores the groups."""
        count = self.counts.sum(keepdims=True)
        means = np.column_stack([self.centres, self.heights])
        mean = self.counts @ means / count
        between = np.sqrt(self.counts)[:, None] * (means - mean)
        root = triangle(np.vstack([between, self._slope_rows]))
        found = _solve(root[None], count, mean[None], self.intercept)
        return replace(found, residual_sums=found.residual_sums + self.residual_sum)

    @property
    def _slope_rows(self) -> Floats:
        """Rows [R, R slopes], whose least-squares problem is the data's less the residuals."""
        rows = np.concatenate([self.roots, self.roots @ self.slopes[:, :, None]], axis=2)
        return rows.reshape(-1, rows.shape[2])


def cross_product_roots(moments: Moments, intercept: bool) -> Floats:
    """Return triangular roots of the cross-products, about the means or else about zero."""
    roots = square_root(moments.scatter)
    if not intercept:
        # Adding n mean mean' to the scatter itself would swamp it when the means are large.
        offsets = np.sqrt(moments.counts)[:, None] * moments.means
        roots = np.concatenate([offsets[:, None], roots], axis=1)
    return triangle(roots)


def regress(moments: Moments, values: Floats, codes: Ints, intercept: bool) -> Regressions:
    """Regress the last row of `values`, whose moments are given, on the other rows."""
    found = _from_moments(moments, intercept)
    weights = np.column_stack([found.slopes, np.ones(len(found.counts))]) ** 2
    squares = np.diagonal(moments.scatter, axis1=1, axis2=2)
    raw_squares = squares + moments.counts[:, None] * moments.means**2
    if found.residual_sum <= _CANCELLATION * (weights * squares).sum():
        found = _refine(found, values, codes)
    exact = found.residual_sum <= ROUNDING**2 * (weights * raw_squares).sum()
    return replace(found, residual_sums=np.zeros_like(found.counts)) if exact else found


def _refine(first: Regressions, values: Floats, codes: Ints) -> Regressions:
    """Regress the residuals in turn, which restores the digits that a very close fit cancels."""
    residuals = values[-1] - first.heights[codes]
    for x, centres, slopes in zip(values[:-1], first.centres.T, first.slopes.T, strict=True):
        residuals -= (x - centres[codes]) * slopes[codes]
    moments = Moments.of([*values[:-1], residuals], codes, len(first.counts))
    step = _from_moments(moments, first.intercept)
    return replace(step, heights=first.heights + step.heights, slopes=first.slopes + step.slopes)


def _from_moments(moments: Moments, intercept: bool) -> Regressions:
    roots = cross_product_roots(moments, intercept)
    return _solve(roots, moments.counts, moments.means * intercept, intercept)


def _solve(roots: Floats, counts: Floats, centres: Floats, intercept: bool) -> Regressions:
    """Read the regressions off triangular roots whose last column is the response."""
    x, y, residual = roots[:, :-1, :-1], roots[:, :-1, -1:], roots[:, -1, -1]
    slopes = np.linalg.solve(x, y)[:, :, 0]
    return Regressions(intercept, counts, centres[:, :-1], centres[:, -1], slopes, x, residual**2)
