"""The maximum likelihood estimates, without constraints and under each hypothesis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from covary._moments import Moments
from covary._rdd.parallel import common_slopes
from covary._typing import Floats, Ints

# Each hypothesis implies those after it.
HYPOTHESES = ("identical", "shift", "parallel")


@dataclass(frozen=True, eq=False)
class Model:
    """Estimates for p pretests and q posttests.

    Group g lies on plane number `plane[g]`, which passes through the means in `moments` and has
    `slopes` (p, q), the paper's ψ, and `residual` covariance (q, q), its Ξ. Every group has its
    own plane except under "identical".
    """

    hypothesis: str | None
    moments: Moments
    plane: Ints
    pretest_mean: Floats
    pretest_covariance: Floats
    slopes: Floats
    residual: Floats

    @classmethod
    def of(cls, moments: Moments, p: int, hypothesis: str | None = None) -> Model:
        """Maximise the likelihood. The first `p` variables are the pretests."""
        total = moments.total()
        plane = np.arange(len(moments.counts))
        if hypothesis == "identical":
            moments, plane = total, np.zeros_like(plane)
        covariances = moments.scatter / moments.counts[:, None, None]
        if hypothesis == "shift":
            pooled = moments.scatter.sum(axis=0) / total.counts[0]
            covariances = np.broadcast_to(pooled, covariances.shape)
        slopes, residual = regress(covariances, p)
        if hypothesis == "parallel":
            spread = covariances[:, :p, :p]
            common = common_slopes(moments.counts, spread, slopes, residual)
            gaps = slopes - common
            residual = residual + gaps.swapaxes(1, 2) @ spread @ gaps
            slopes = np.broadcast_to(common, slopes.shape)
        covariance = total.scatter[0, :p, :p] / total.counts[0]
        return cls(hypothesis, moments, plane, total.means[0, :p], covariance, slopes, residual)

    @property
    def p(self) -> int:
        return self.slopes.shape[1]

    @property
    def q(self) -> int:
        return self.slopes.shape[2]

    @property
    def n(self) -> float:
        return float(self.moments.counts.sum())

    @property
    def parameters(self) -> int:
        """The number of free parameters in the regressions."""
        planes, slopes, residual = len(self.slopes), self.p * self.q, self.q * (self.q + 1) // 2
        own = {None: slopes + residual, "parallel": residual}.get(self.hypothesis, 0)
        return planes * self.q + slopes + residual + (planes - 1) * own

    @property
    def loglik(self) -> float:
        """The log-likelihood of pretests and posttests together, with its constants."""
        deviance = self.n * np.linalg.slogdet(self.pretest_covariance)[1]
        deviance += self.moments.counts @ np.linalg.slogdet(self.residual)[1]
        return -float(deviance + self.n * (self.p + self.q) * (1 + np.log(2 * np.pi))) / 2

    def height(self, point: Floats) -> Floats:
        """Return each plane's posttests at one value of the pretests."""
        means = self.moments.means
        levers = point - means[:, : self.p]
        return means[:, self.p :] + np.einsum("ga,gak->gk", levers, self.slopes)

    @property
    def means(self) -> Floats:
        """The extrapolated means, η."""
        return self.height(self.pretest_mean)

    @property
    def cross_covariance(self) -> Floats:
        """The extrapolated covariances of pretests with posttests, Δ."""
        return self.pretest_covariance @ self.slopes

    @property
    def posttest_covariance(self) -> Floats:
        """The extrapolated covariances of the posttests, Γ."""
        return self.residual + self.slopes.swapaxes(1, 2) @ self.cross_covariance

    @property
    def correlation(self) -> Floats:
        """The extrapolated correlations of pretests with posttests, ρ."""
        before = np.sqrt(self.pretest_covariance.diagonal())
        after = np.sqrt(self.posttest_covariance.diagonal(axis1=1, axis2=2))
        return self.cross_covariance / before[:, None] / after[:, None, :]

    def complete(self, fixed: dict[int, float]) -> tuple[Floats, Floats]:
        """Give the pretests that are not `fixed` their mean among those with the fixed values.

        Return the point and the sampling covariance of that estimated mean. With nothing fixed,
        these are the pretests' mean and its covariance.
        """
        known, values = list(fixed), np.array(list(fixed.values()))
        rows = self.pretest_covariance[known]
        gap = values - self.pretest_mean[known]
        weights = np.linalg.solve(rows[:, known], gap)
        point = self.pretest_mean + weights @ rows
        point[known] = values
        left = self.pretest_covariance - rows.T @ np.linalg.solve(rows[:, known], rows)
        left[known, :] = left[:, known] = 0
        return point, left * (1 + gap @ weights) / (self.n - 1 - len(known))


def regress(covariances: Floats, p: int) -> tuple[Floats, Floats]:
    """Return the slopes on the first `p` variables of the others, and the residual covariances."""
    root = np.linalg.cholesky(covariances)
    upper = root.swapaxes(-1, -2)
    slopes = np.linalg.solve(upper[..., :p, :p], upper[..., :p, p:])
    return slopes, root[..., p:, p:] @ upper[..., p:, p:]
