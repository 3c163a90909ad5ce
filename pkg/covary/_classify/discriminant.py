"""The model for the predictors: normal populations with a common covariance matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covary._classify.algebra import inner
from covary._typing import Floats, Ints

TIE = 1e-10  # criteria this close, relative to their size, differ by rounding alone
_CANCELLATION = 1e-3  # a distance this small beside the terms of its expansion is found directly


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
        z, means = self.whiten(x), self.whitened_means
        squares = inner(z, z)
        # Expanding the square makes all the distances one matrix product.
        distances = -2 * means.T @ z
        distances += inner(means, means)[:, None]
        distances += squares
        if len(close := np.flatnonzero(distances.min(axis=0) < _CANCELLATION * squares)):
            near = z[:, close]
            gaps = (near - mean[:, None] for mean in means.T)
            distances[:, close] = [inner(gap, gap) for gap in gaps]
        distances *= (self.counts / (self.counts + 1))[:, None]
        return distances

    def posterior(self, criteria: Floats, priors: Floats) -> Floats:
        """Return the probability of each population, with a row for each."""
        return posterior(criteria, priors, self.counts[:, None], len(self.root), self.df)


def nearest(criteria: Floats) -> Ints:
    """Choose the population with the least criterion, or the first of those that tie."""
    tied = criteria <= criteria.min(axis=0) * (1 + TIE)
    # This is tied.argmax(axis=0), which NumPy would compute one individual at a time.
    countdown = np.arange(len(tied), 0, -1, dtype=np.int16)
    return len(tied) - (tied * countdown[:, None]).max(axis=0).astype(np.intp)


def posterior(criteria: Floats, priors: Floats, counts: Floats, width: int, df: float) -> Floats:
    """Apply Bayes' rule to the predictive densities, which are multivariate t."""
    with np.errstate(divide="ignore"):  # a prior of zero is allowed
        log_weights = np.log(priors)[:, None] - width / 2 * np.log1p(1 / counts)
    log_weights = log_weights - (df + 1) / 2 * np.log1p(criteria)
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)
