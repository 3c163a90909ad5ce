"""Adjusted means and slopes as estimates, under the univariate models and the joint one.

Both write the expected response as the treatment's mean plus, for each stratum, an increment
of slope times the covariates' mean in that stratum, as in equation (14). The increments are
fixed effects of a univariate model, and functions of the covariances in the joint model.
All here is in standardised units.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covary._ancova.equations import Equations
from covary._ancova.estimates import Estimates, Recipe, sandwich
from covary._ancova.formula import Term
from covary._errors import DesignError, check_choice
from covary._mixed import Jet, Solution
from covary._typing import Floats


@dataclass(frozen=True, eq=False)
class Target:
    """The means of the combinations of `by`, with the covariates shifted from their averages.

    `shifts` has shape (strata, rows, covariates). With no `by` the shifts stand alone, which
    makes the rows slopes.
    """

    by: Term
    shifts: Floats


class Univariate:
    """Inference when the covariates are regressors."""

    def __init__(self, equations: Equations, solution: Solution) -> None:
        self.equations, self.solution = equations, solution
        self._covariances: dict[bool, tuple[Floats, Jet]] = {}

    def recipe(self, se: str, df: str | None) -> Recipe:
        """Settle how errors and degrees of freedom are found."""
        exact = self.solution.residual_df is not None
        allowed = (self.solution.point.restricted or exact) and se == "full"
        return _check_recipe(se, df, allowed)

    @property
    def covariate_means(self) -> Floats:
        """Where the means are adjusted to by default."""
        return np.zeros(len(self.equations.design.covariates))

    def estimates(self, target: Target, se: str = "full", df: str | None = None) -> Estimates:
        """Estimate a target."""
        recipe = self.recipe(se, df)
        weights, absent = self._weights(target)
        _, covariance = self._covariance(observed=recipe != "kenward-roger")
        slopes = self.equations.regressor_columns[0]
        slopes = slopes[self.solution.problem.rank.kept[slopes]]
        if se == "plug-in" and len(slopes):
            side = covariance[:, slopes] @ covariance[slopes, slopes].inverse()
            covariance = covariance - side @ covariance[slopes, :]
        jet = sandwich(weights, covariance)
        variance = jet.value - jet.second if recipe == "kenward-roger" else jet.value
        value = weights @ self.solution.coefficients
        return Estimates(value, variance, jet, self._defect(weights, [absent]), recipe)

    def _covariance(self, observed: bool) -> tuple[Floats, Jet]:
        if observed not in self._covariances:
            directions = self.solution.directions(observed)
            self._covariances[observed] = directions, self._conditional(directions)
        return self._covariances[observed]

    def _conditional(self, directions: Floats) -> Jet:
        """Return the covariance of the fixed effects, given the covariates."""
        return self.solution.covariance(directions)

    def _weights(self, target: Target) -> tuple[Floats, Floats]:
        treatments, count = self.equations.design.treatments, target.shifts.shape[1]
        if target.by:
            means, absent = treatments.means(target.by, target.by)
        else:
            means, absent = np.zeros((count, treatments.width)), np.zeros((count, 0))
        return self.equations.row(0, means, target.shifts), absent

    def _defect(self, weights: Floats, absent: Sequence[Floats]) -> Floats:
        defect = np.hstack([weights @ self.solution.problem.rank.null, *absent])
        return defect[:, np.abs(defect).max(axis=0, initial=0) > 1e-12]


class Joint(Univariate):
    """Inference when the covariates are modelled with the response (Section 5.2)."""

    def recipe(self, se: str, df: str | None) -> Recipe:
        _check_recipe(se, df, kenward_roger=False)
        return "corrected" if se == "full" and self.solution.point.restricted else "satterthwaite"

    @cached_property
    def _averages(self) -> list[Floats]:
        """For each modelled covariate, the weights that average its means over its values."""
        equations, averages = self.equations, []
        for variable in equations.variables[1:]:
            seen = ~np.isnan(variable.values)
            shares = [
                np.bincount(cells.of_row.codes, seen, cells.of_row.size) / seen.sum()
                for cells in equations.design.treatments.cells
                if equations.design.affected
            ]
            averages.append(np.concatenate(shares or [np.ones(1)]))
        return averages

    @property
    def covariate_means(self) -> Floats:
        means = super().covariate_means
        means[self.equations.design.modelled] = [
            average @ self.solution.coefficients[columns]
            for average, columns in zip(self._averages, self.equations.means[1:], strict=True)
        ]
        return means

    def _conditional(self, directions: Floats) -> Jet:
        # Cov(estimates, x) is the covariance times X_x', so conditioning on x removes this.
        covariance, equations = self.solution.covariance(directions), self.equations
        own = np.arange(equations.means[1].start, equations.means[-1].stop)
        own = np.concatenate([own, equations.regressor_columns[1:].ravel()])
        precision = self.solution.marginal_precision(directions)[own, own]
        return covariance - covariance[:, own] @ precision @ covariance[own, :]

    def _regressions(self, directions: Floats) -> list[tuple[Jet, Jet]]:
        """Return each stratum's slopes and residual variance, for blocks of average size."""
        design, problem = self.equations.design, self.solution.problem
        components = {part.name: part for part in problem.components[1:]}
        parts = [problem.components[0], *(components[stratum.name] for stratum in design.strata)]
        points = np.vstack([self.solution.point.theta, directions.T])
        matrices = np.array(
            [part.matrix(points) * len(design.trial) / part.levels for part in parts]
        )
        y, x, found = slice(1), slice(1, None), []
        for stack in np.tensordot(design.inside, matrices, axes=1):
            total = Jet(stack[0], stack[1:], np.zeros_like(stack[0]))
            slopes = total[x, x].inverse() @ total[x, y]
            found.append((slopes, total[y, y] - total[y, x] @ slopes))
        return found

    def _distances(self, target: Target, s: int) -> tuple[Floats, Floats]:
        """Write how far the reference lies from the covariates' expected means in a stratum.

        Return weights of shape (rows, modelled covariates, columns), and those on empty cells.
        """
        equations, design = self.equations, self.equations.design
        # Averaged within stratum s, a regressor from below it takes its value at s.
        shifts = np.where(design.inside[s, :, None, None], target.shifts[s], target.shifts)
        keep = tuple(name for name in target.by if s == 0 or name in design.strata[s - 1].whole)
        means: Floats | None = None
        absent: Floats = np.zeros((shifts.shape[1], 0))
        if design.affected and keep:
            means, absent = design.treatments.means(target.by, keep)
        rows = [
            equations.row(v, np.zeros((1, 1)) if means is None else average - means, -shifts)
            for v, average in enumerate(self._averages, 1)
        ]
        return np.stack(rows, axis=1), absent

    def estimates(self, target: Target, se: str = "full", df: str | None = None) -> Estimates:
        recipe, design = self.recipe(se, df), self.equations.design
        directions, covariance = self._covariance(observed=not self.solution.point.restricted)
        coefficients = self.solution.coefficients
        weights, absent = self._weights(target)
        value, absents = weights @ coefficients, [absent]

        regressions = self._regressions(directions)
        to_increments = np.linalg.inv(design.inside.astype(float))
        increments = to_increments @ np.array([slopes.value[:, 0] for slopes, _ in regressions])
        distances = target.shifts[:, :, design.modelled]
        for s, increment in enumerate(increments):
            rows, absent = self._distances(target, s)
            distances[s] += rows @ coefficients
            value += distances[s] @ increment
            weights += increment @ rows
            absents.append(absent)

        jet = sandwich(weights, covariance)
        variance = jet.value
        if se == "full":
            change = weights @ self.solution.point.sensitivity() @ directions
            levers = np.tensordot(to_increments.T, distances, axes=1)
            for lever, (slopes, residual) in zip(levers, regressions, strict=True):
                if lever.any():
                    part = lever @ slopes.first[:, :, 0].T
                    change += part
                    # A slope's variance is a multiple of its stratum's residual variance.
                    share = part @ part.T / residual.value
                    jet += Jet(
                        share * residual.value, share * residual.first, share * residual.second
                    )
            variance = variance + change @ change.T
        return Estimates(value, variance, jet, self._defect(weights, absents), recipe)


def _check_recipe(se: str, df: str | None, kenward_roger: bool) -> Recipe:
    check_choice("se", se, ("full", "plug-in"))
    if df is not None:
        check_choice("df", df, ("kenward-roger", "satterthwaite"))
    if df == "kenward-roger" and not kenward_roger:
        raise DesignError(
            "df='kenward-roger' needs a univariate model, method='REML' and se='full'. "
            "Leave df unset to get the method that suits this fit."
        )
    return "kenward-roger" if kenward_roger and df != "satterthwaite" else "satterthwaite"
