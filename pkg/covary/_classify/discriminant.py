"""The model for the predictors: normal populations with a common covariance matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covary._classify.algebra import inner
from covary._typing import Floats, Ints

TIE = 1e-10  # criteria this close, relative to their size, differ by rounding alone


@dataclass(frozen=True, eq=False)
class Discriminant:
    """The size and mean of each sample, and R with R'R the pooled scatter (the paper's C)."""

    counts: Floats
    means: Floats
    root: Floats

    @cached_property
    def centre(self) -> Floats:
        return self.counts @ self.means / self.counts.sum()

    @cached_property
    def whitened_means(self) -> Floats:
        return self.whiten(self.means.T)

    @cached_property
    def _whitener(self) -> Floats:
        return np.linalg.inv(self.root).T

    @property
    def scatter(self) -> Floats:
        return self.root.T @ self.root

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.abs(np.diag(self.root))).sum())

    @property
    def df(self) -> float:
        return float(self.counts.sum()) - len(self.counts)

    def whiten(self, x: Floats) -> Floats:
        """Move individuals to the coordinates in which the pooled scatter is the identity."""
        return self._whitener @ (x - self.centre[:, None])

    def criteria(self, x: Floats) -> Floats:
        """Return n_s / (n_s + 1) (x - mean_s)' C⁻¹ (x - mean_s), with a row for each s."""
        z = self.whiten(x)
        gaps = (z - mean[:, None] for mean in self.whitened_means.T)
        distances = np.array([inner(gap, gap) for gap in gaps])
        return distances * (self.counts / (self.counts + 1))[:, None]

    def posterior(self, criteria: Floats, priors: Floats) -> Floats:
        """Return the probability of each population, with a row for each."""
        return posterior(criteria, priors, self.counts[:, None], len(self.root), self.df)


def nearest(criteria: Floats) -> Ints:
    """Choose the population with the least criterion, or the first of those that tie."""
    return (criteria <= criteria.min(axis=0) * (1 + TIE)).argmax(axis=0)


def posterior(criteria: Floats, priors: Floats, counts: Floats, width: int, df: float) -> Floats:
    """Apply Bayes' rule to the predictive densities, which are multivariate t."""
    with np.errstate(divide="ignore"):  # a prior of zero is allowed
        log_weights = np.log(priors)[:, None] - width / 2 * np.log1p(1 / counts)
    log_weights = log_weights - (df + 1) / 2 * np.log1p(criteria)
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)
