"""The reference grid: labelled estimates, and the t and F statistics of their combinations."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from scipy.linalg import null_space

from covary._ancova.formula import label
from covary._mixed import Jet
from covary._typing import Floats, Ints

_ESTIMABLE = 1e-7
_PROBES = 4
METHODS = {
    "residual": "Residual degrees of freedom.",
    "kenward-roger": "Kenward-Roger errors and degrees of freedom.",
    "satterthwaite": "Satterthwaite degrees of freedom.",
    "robust": "Robust errors (CR2), with Bell and McCaffrey's degrees of freedom.",
}

Map = Callable[[Floats], Floats]
Triple = tuple[Floats, Floats, Floats]  # estimate, standard error, degrees of freedom


class FTest(NamedTuple):
    """An F test, and the key of the method that made it. By default, the lack of one."""

    df_num: int = 0
    df_den: float = np.nan
    statistic: float = np.nan
    p_value: float = np.nan
    method: str = ""

    @classmethod
    def of(cls, df_num: int, df_den: float, statistic: float, method: str) -> FTest:
        """Add the p-value."""
        return cls(
            df_num, df_den, statistic, scipy.special.fdtrc(df_num, df_den, statistic), method
        )


class Estimates(NamedTuple):
    """What a grid is made from, in standardised units; see `ReferenceGrid` and `Model.weights`."""

    value: Floats
    covariance: Floats
    jet: Jet
    weights: Floats
    absent: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceGrid:
    """Correlated estimates in the user's units, as in R's emmeans. Every table is read from one."""

    labels: Mapping[Hashable, Any]  # columns that say what each estimate is
    value: Floats
    covariance: Floats
    jet: Jet  # how the covariance depends on the estimated variances, which gives the df
    nonestimable: Floats  # a combination is estimable if it is orthogonal to these columns
    method: str  # a key of METHODS
    insisted: bool  # the user named the method, so it gives way only if it fails outright
    notes: Sequence[str]  # at which covariate values it stands, and what it averages over
    fallback: Callable[[], ReferenceGrid]  # the same grid by Satterthwaite's method

    @property
    def names(self) -> list[str]:
        """Each estimate's labels, joined."""
        return list(map(label, zip(*self.labels.values(), strict=True)))

    @property
    def note(self) -> str:
        """How the estimates were made, in words."""
        return " ".join([*self.notes, METHODS[self.method]])

    def rescaled(self, factors: Floats, unknown: Floats) -> Self:
        """Multiply each estimate by a factor, and add columns to `nonestimable`."""
        both = np.outer(factors, factors)
        return replace(
            self,
            value=self.value * factors,
            covariance=self.covariance * both,
            jet=self.jet.map(both.__mul__),
            nonestimable=np.hstack([self.nonestimable, unknown]),
            fallback=lambda: self.fallback().rescaled(factors, unknown),
        )

    def each(self) -> Triple:
        """Return the estimates themselves."""
        return self._combine(lambda vectors: vectors, np.diagonal)

    def differences(self, first: Ints, second: Ints) -> Triple:
        """Return the differences between pairs of estimates."""
        return self._combine(
            lambda vectors: vectors[first] - vectors[second],
            lambda m: m[first, first] + m[second, second] - 2 * m[first, second],
        )

    def weighted(self, weights: Floats) -> Triple:
        """Return one linear combination for each row of weights."""
        return self._combine(
            lambda vectors: weights @ vectors,
            lambda matrix: (weights @ matrix * weights).sum(axis=1),
            np.abs(weights).max(axis=1),
        )

    def _combine(self, linear: Map, quadratic: Map, size: Floats | float = 1.0) -> Triple:
        excess, columns = np.zeros(1), self.nonestimable.T
        if len(columns) > _PROBES:  # what annuls a few irregular mixtures of them annuls them all
            columns = np.random.default_rng(0).normal(size=(_PROBES, len(columns))) @ columns
        for column in columns:
            excess = np.maximum(excess, np.abs(linear(column)))
        known = np.where(excess <= _ESTIMABLE * size, 1.0, np.nan)
        variance, df = self._errors(linear, quadratic)
        return linear(self.value) * known, np.sqrt(np.maximum(variance, 0)) * known, df * known

    def _errors(self, linear: Map, quadratic: Map) -> tuple[Floats, Floats]:
        """Return the variances of some combinations, and their degrees of freedom."""
        jet = self.jet.map(quadratic)
        with np.errstate(divide="ignore", invalid="ignore"):
            return quadratic(self.covariance), 2 * jet.value**2 / (jet.first**2).sum(axis=0)

    def test(self, contrasts: Floats) -> FTest:
        """Test that the estimable part of some orthonormal contrasts is zero."""
        excess = contrasts @ self.nonestimable
        if (largest := np.abs(excess).max(initial=0)) > _ESTIMABLE:
            contrasts = null_space(excess.T, rcond=_ESTIMABLE / largest / 100).T @ contrasts
        return self._test(contrasts) if len(contrasts) else FTest()

    def _test(self, contrasts: Floats) -> FTest:
        if self.method == "kenward-roger":
            if (found := self._kenward_roger(contrasts)) is None:
                return self.fallback().test(contrasts)
        else:
            # A covariance matrix of zero can make two slopes one, and their difference no test.
            variances, axes = np.linalg.eigh(contrasts @ self.covariance @ contrasts.T)
            least = 1e-13 * self.covariance.diagonal().max(initial=0)
            if len(contrasts := axes.T[variances > least] @ contrasts) == 0:
                return FTest()
            found = self._satterthwaite(contrasts)
        statistic, df = found
        return FTest.of(len(contrasts), df, statistic, self.method)

    def _satterthwaite(self, contrasts: Floats) -> tuple[float, float]:
        """Return the mean of the squares of independent t statistics, and its df."""
        estimate, error, df = self.weighted(contrasts)
        harmonic = 1 / np.mean(1 / df)
        if np.ptp(df) < 1e-8 * df[0]:
            pooled = df[0]
        elif df.min() <= 2:
            pooled = min(2.0, df.max())
        else:  # Fai and Cornelius match the mean, as lmerTest does
            mean = np.mean(df / (df - 2))
            pooled = 2 * mean / (mean - 1)
        # That mean is infinite if one contrast of hundreds has two df. The harmonic mean matches
        # it to first order, and no single contrast can drag it down.
        return float(np.mean((estimate / error) ** 2)), float(
            pooled if 2 * pooled > harmonic else harmonic
        )

    def _kenward_roger(self, contrasts: Floats) -> tuple[float, float] | None:
        """Return Kenward and Roger's scaled F and its df, unless their moments break down.

        The letters are theirs (1997, Section 4).
        """
        q, estimate = len(contrasts), contrasts @ self.value
        wald = estimate @ np.linalg.solve(contrasts @ self.covariance @ contrasts.T, estimate) / q
        whitened = np.linalg.solve(
            np.linalg.cholesky(contrasts @ self.jet.value @ contrasts.T), contrasts
        )
        changes = whitened @ self.jet.first @ whitened.T
        a1, a2 = (np.trace(changes, axis1=1, axis2=2) ** 2).sum(), (changes**2).sum()
        if a1 > q * a2 * (1 - 1e-9):  # one stratum holds every contrast, so F is exact
            return float(wald), float(2 * q / a2)
        b = (a1 + 6 * a2) / (2 * q)
        g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        rho = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b) / q
        df = 4 + (q + 2) / (q * rho - 1)
        scale = df * (1 - a2 / q) / (df - 2)
        # To first order F has (q + 6) / b df. With many contrasts their moments come near a pole,
        # where their df are far from that, and their test rejects far too seldom.
        doubtful = not self.insisted and q > 10 and not 0.5 < df * b / (q + 6) < 2
        return (float(scale * wald), float(df)) if df > 0 and scale > 0 and not doubtful else None


def sandwich(weights: Floats, jet: Jet) -> Jet:
    """Return weights @ jet @ weights.T."""
    if weights.size > 2**16 and np.count_nonzero(weights) < weights.size / 50:
        from scipy.sparse import csr_array

        weights = csr_array(weights)
    # Where blocks vary greatly, rounding adds a large error to whole columns. It cancels in a
    # difference only if both triangles are read.
    return jet.map(lambda matrix: weights @ (weights @ (matrix + matrix.T)).T / 2)
