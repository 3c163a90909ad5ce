"""The deviance and its derivatives, at given covariance matrices.

The covariance V of the data is built up from the nested layers and then from each stage of
crossed terms, which leaves the columns [X, y]. Here the fixed effects are profiled out. P is the
REML projection; R, which the traces need, is P under REML and inv(V) under ML.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from covary._mixed.component import identity
from covary._mixed.elimination import Covariance, Elimination
from covary._mixed.jet import Jet
from covary._mixed.layer import Nested
from covary._mixed.reduction import Problem
from covary._typing import Floats


class Likelihood:
    """Minus twice the log-likelihood at `theta`. Derivatives are computed when first used."""

    def __init__(self, problem: Problem, theta: Floats, restricted: bool) -> None:
        self.problem, self.theta, self.restricted = problem, theta, restricted
        self.nested = Nested(problem.layers, theta)
        self.noise = self.nested.noise
        self.stages: list[Elimination] = []
        self._data_covariance: Covariance = self.nested
        for stage in problem.stages:
            self.stages.append(Elimination(self._data_covariance, stage, theta))
            self._data_covariance = self.stages[-1]

        # An aliased column is treated as a random effect of variance zero.
        gram, kept = self._data_covariance.gram, problem.rank.kept
        equations = gram[:-1, :-1].copy()
        equations[~kept], equations[:, ~kept], equations[~kept, ~kept] = 0, 0, 1
        self._factor, failed = lapack.dpotrf(equations.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the mixed-model equations are singular")
        half = self._forward(gram[:-1, -1:])
        self.residual_form = float(gram[-1, -1] - np.vdot(half, half))
        self.coefficients = self._backward(half)[:, 0]
        self.logdet = self._data_covariance.logdet
        if restricted:
            self.logdet += 2 * float(np.log(self._factor.diagonal()).sum())
        count = problem.observations - restricted * int(kept.sum())
        self.deviance = self.logdet + self.residual_form + count * np.log(2 * np.pi)

    def _forward(self, matrix: Floats) -> Floats:
        return lapack.dtrtrs(self._factor, matrix * self.problem.rank.kept[:, None], lower=True)[0]

    def _backward(self, matrix: Floats) -> Floats:
        return lapack.dtrtrs(self._factor, matrix, lower=True, trans=True)[0]

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the fixed effects, were the variances known; zero where aliased."""
        lower = lapack.dpotri(self._factor, lower=True)[0]
        inverse = lower + lower.T
        inverse[np.diag_indices_from(inverse)] *= self.problem.rank.kept / 2
        return inverse

    @cached_property
    def combination(self) -> Floats:
        """The b for which W b is the data less their fixed and crossed effects."""
        vector = np.append(-self.coefficients, 1.0)
        for stage in reversed(self.stages):
            vector = stage.lift(vector)
        return vector

    # The pieces of the derivatives.

    @cached_property
    def _projection(self) -> Floats:
        """The M for which R = inv(V) - inv(V) [X, y] M [X, y]' inv(V)."""
        matrix = np.zeros_like(self._data_covariance.gram)
        if self.restricted:
            matrix[:-1, :-1] = self.covariance
        return matrix

    @cached_property
    def _working_variates(self) -> tuple[Floats, Floats]:
        """The products of the variates V_k P y with [X, y] and with each other, given inv(V)."""
        return self._data_covariance.along(np.append(-self.coefficients, 1.0))

    @cached_property
    def _squares(self) -> Floats:
        """y' P V_k P y."""
        return np.append(-self.coefficients, 1.0) @ self._working_variates[0]

    # The derivatives.

    @cached_property
    def gradient(self) -> Floats:
        """trace(R V_k) - y' P V_k P y."""
        return self._data_covariance.first_traces(self._projection) - self._squares

    @cached_property
    def average_hessian(self) -> Floats:
        """y' P V_k P V_l P y: the mean of the two Hessians below, for far less work than either."""
        products, form = self._working_variates
        half = self._forward(products[:-1])
        return form - half.T @ half

    @cached_property
    def scoring_hessian(self) -> Floats:
        """The average Hessian, rescaled to be like the expected one far from the optimum too.

        It is proportional to the sums of squares. So divide, in each component, by their ratio to
        their expectation. That is exact for one variance, and at the optimum the ratio is one.
        """
        towards = self.theta + 1e-9 * identity(self.problem.components)
        scales = np.empty(len(self.theta))
        for own in (part.parameters for part in self.problem.components):
            squares = max(float(towards[own] @ self._squares[own]), 1e-30)
            scales[own] = np.clip(1 + towards[own] @ self.gradient[own] / squares, 1e-6, 1e6) ** 0.5
        return self.average_hessian * scales * scales[:, None]

    @cached_property
    def expected_hessian(self) -> Floats:
        """trace(R V_k R V_l): twice Fisher's information."""
        hessian = self._data_covariance.second_traces(self._projection)
        if self.restricted:
            products = [self._projection @ first for first in self._data_covariance.first]
            for k, product in enumerate(products):
                turned = product.T.ravel()
                hessian[k, : k + 1] += [np.vdot(turned, other) for other in products[: k + 1]]
        return np.tril(hessian) + np.tril(hessian, -1).T

    @property
    def hessian(self) -> Floats:
        """Twice the observed information."""
        return 2 * self.average_hessian - self.expected_hessian

    def sensitivity(self) -> Floats:
        """Return the derivatives of the fixed effects in the parameters, one column each."""
        return -self._backward(self._forward(self._working_variates[0][:-1]))

    def precision(self, directions: Floats) -> Jet:
        """Return X' inv(V) X, differentiated along the columns of `directions`."""
        first = np.array([part[:-1, :-1] for part in self._data_covariance.first])
        second = self._data_covariance.second(directions @ directions.T)[:-1, :-1]
        return Jet(
            self._data_covariance.gram[:-1, :-1], np.tensordot(-directions.T, first, 1), 2 * second
        )
