"""Robust errors for a model of the response alone, by its outermost random block or by row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from covary._ancova.design import Design
from covary._ancova.grid import FTest, Map, ReferenceGrid
from covary._ancova.model import Model
from covary._errors import DesignError, listing, option
from covary._limits import MOST_ROBUST_WORK, check_limit, check_memory
from covary._mixed.products import dense_totals
from covary._robust import Sandwich
from covary._typing import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustGrid(ReferenceGrid):
    """A grid whose estimates are `weights` on the coefficients of a sandwich."""

    sandwich: Sandwich
    weights: Floats

    def rescaled(self, factors: Floats, unknown: Floats) -> Self:
        """Multiply each estimate, and its weights, by a factor."""
        return replace(super().rescaled(factors, unknown), weights=self.weights * factors[:, None])

    def _errors(self, linear: Map, quadratic: Map) -> tuple[Floats, Floats]:
        variance = quadratic(self.covariance)
        self._check_work(len(variance))
        df = np.array([self.sandwich.df(row[None]) for row in linear(self.weights)])
        return np.where(np.isnan(df), np.nan, variance), df

    def _test(self, contrasts: Floats) -> FTest:
        if (q := len(contrasts)) < self.sandwich.totals.shape[0]:
            self._check_work(q * q // 2)
        statistic, df = self.sandwich.test(contrasts @ self.weights, contrasts @ self.value)
        return FTest.of(q, df, statistic, self.method)

    def _check_work(self, count: int) -> None:
        (rows, width), clusters = self.sandwich.influence.shape, self.sandwich.totals.shape[0]
        work = count * width * (rows + clusters * width // 50)
        request = f"These robust degrees of freedom would take {work:,} steps"
        check_limit(work, MOST_ROBUST_WORK, request, "Ask for fewer, or use se='full'.")


def obstacle(model: Model) -> tuple[str, str] | None:
    """Say why a model can have no robust errors, if so, and what to refit it with, if any."""
    mixed = model.solution.problem.model
    terms = sorted(mixed.random, key=lambda term: term.factor.size)
    if crossed := [term.name for term in terms if not term.factor.within(terms[0].factor)]:
        why = f"they need nested blocks, but {terms[0].name!r} is crossed with {listing(crossed)}"
        return why, _uncrossing(model.design)
    if model.stacked or mixed.variances:
        why = "the joint model has none by ML, or where it fills in a covariate"
        return why, option("model", "conditional")
    return None


def _uncrossing(design: Design) -> str:
    """Name a change that nests the random terms, and keeps each treatment's proper error."""
    terms = design.random_terms
    for block in design.fixed_blocks:
        if all(term.factor.within(block.factor) for term in terms):
            return f"{block.name!r} among the random blocks"
    # Fixed whole plots would test their treatments against the variation within them.
    unsafe = design.random_treatments or any(term.whole_plot for term in terms)
    return "" if unsafe else option("model", "fixed")


def sandwich_of(model: Model) -> tuple[Sandwich, str]:
    """Return a model's sandwich, in its kept columns, and a note that names the clusters."""
    solution, problem = model.solution, model.solution.problem
    mixed, kept = problem.model, problem.rank.kept
    if why := obstacle(model):
        remedy = f"Refit with {why[1]}" if why[1] else "Use the default errors"
        raise DesignError(f"This fit has no robust errors: {why[0]}. {remedy}.")
    y = mixed.values[0]
    check_memory(6 * len(y) * len(kept), "its robust errors")
    x = dense_totals(mixed.fixed, [np.arange(len(y))], len(y), len(kept))
    x, coefficients = x[:, kept], solution.coefficients[kept]
    if not mixed.random:
        blocks = mixed.absorbed
        if blocks:  # the columns describe the average block in each group
            groups = mixed.groups.codes if mixed.groups else 0 * blocks.codes
            shares = 1 / blocks.counts[blocks.codes]
            shares /= np.sqrt(np.bincount(groups, shares**2))[groups]
            for column in x.T:
                average = shares * np.bincount(groups, shares * column)[groups]
                column += average - blocks.means(column)[blocks.codes]
        found = Sandwich.by_row(x, solution.residuals(), blocks.codes if blocks else None)
        return found, _note(found, "Each row has its own variance.", "row")

    outer = min(mixed.random, key=lambda term: term.factor.size)
    theta = solution.point.theta
    ratios = {part.name: theta[part.parameters][0] / theta[0] for part in problem.components[1:]}
    random = [(term.factor.codes, max(ratios[term.name], 0)) for term in mixed.random]
    found = Sandwich.by_cluster(x, y - x @ coefficients, outer.factor.codes, random)
    clusters = f"The clusters are the {outer.factor.size:,} levels of {outer.name!r}."
    return found, _note(found, clusters, "cluster")


def _note(found: Sandwich, clusters: str, unit: str) -> str:
    alone = f" What rests much on a single {unit} has no robust error."
    return clusters + alone * found.has_lone_cluster
