"""A design as a model for the engine, and the engine's answers in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covary._ancova.covariates import Variable, check_independent, collinear
from covary._ancova.design import Design
from covary._ancova.formula import factors
from covary._mixed import Columns, Model, Problem, RandomTerm, reduce
from covary._typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Equations:
    """The reduced model, and where each effect lies among its fixed columns.

    A regressor is a covariate (stratum 0) or its mean in a stratum. In the joint model the
    regressors are the covariates that are constant within blocks, and every variable has them.
    """

    design: Design
    problem: Problem
    variables: Sequence[Variable]  # the response, then the modelled covariates
    means: Sequence[slice]  # each variable's treatment columns, or its intercept
    average_block: Floats  # the weights on any columns of fixed blocks; they follow `means`
    regressors: Sequence[tuple[int, int]]  # (stratum, covariate)
    regressor_columns: Ints  # [variable, regressor]

    @classmethod
    def of(cls, design: Design) -> Equations:
        """Lay out the columns and the random terms, and reduce the data."""
        rows, treatments = design.rows, design.treatments
        variables = [design.response, *(design.covariates[j] for j in design.modelled)]
        if design.modelled:
            cells = design.trial.factor(factors(treatments.terms))
            check_independent(variables[1:], cells)
        fixed: list[Columns] = []
        means = []
        for v in range(len(variables)):
            start = _width(fixed)
            by_treatment = v == 0 or design.affected
            fixed += treatments.columns(v, start) if by_treatment else [Columns(v, start)]
            means.append(slice(start, _width(fixed)))

        random = [RandomTerm(s.name, s.factor.take(rows), 1) for s in design.interactions]
        absorbed, average_block = None, [np.zeros(0)]
        for s, stratum in enumerate(design.strata, 1):
            blocks = stratum.factor.take(rows)
            if design.model != "fixed":
                random.append(RandomTerm(stratum.name, blocks, len(variables)))
            elif s == 1 and not design.interactions:
                absorbed = blocks
            elif design.inside[s].sum() == 2:  # otherwise a finer term spans it
                codes = np.zeros(len(design.trial), dtype=np.intp)
                codes[rows] = blocks.codes
                fixed.append(Columns(0, _width(fixed), blocks.size, codes))
                average_block.append(np.full(blocks.size, 1 / blocks.size))

        regressors = [
            (int(s), int(j)) for s, j in np.argwhere(design.slopes) if j not in design.modelled
        ]
        # Each covariate's lowest slope comes first, so that only true collinearity aliases it.
        regressors.sort(key=lambda pair: pair[0] != design.slopes[:, pair[1]].argmax())
        shape = len(variables), len(regressors)
        columns = _width(fixed) + np.arange(np.prod(shape)).reshape(shape)
        for v in range(len(variables)):
            for s, j in regressors:
                values = design.covariates[j].means[s]
                values = values[design.strata[s - 1].factor.codes] if s else values
                fixed.append(Columns(v, _width(fixed), values=values))

        model = Model(
            [str(variable.name) for variable in variables],
            [variable.values[rows] for variable in variables],
            [part.take(rows) for part in fixed],
            random,
            absorbed,
        )
        weights = np.concatenate(average_block)
        found = cls(design, reduce(model), variables, means, weights, regressors, columns)
        found._check_regressors()
        return found

    def _check_regressors(self) -> None:
        rank, columns = self.problem.rank, self.regressor_columns[0]
        names = np.array([self.design.covariates[j].name for _, j in self.regressors], dtype=object)
        for k, (s, j) in enumerate(self.regressors):
            if not rank.kept[columns[k]] and s == self.design.slopes[:, j].argmax():
                dependence = rank.null[columns[:k], np.count_nonzero(~rank.kept[: columns[k]])]
                raise collinear(names[k], list(names[:k][np.abs(dependence) > 1e-6]))

    def row(self, variable: int, means: Floats, shifts: Floats) -> Floats:
        """Write a variable's expected value as weights on all the fixed columns.

        `means` are the weights on its own means. `shifts[stratum, row, covariate]` is how far
        each regressor lies from its average.
        """
        weights = np.zeros((shifts.shape[1], len(self.problem.rank.kept)))
        weights[:, self.means[variable]] = means
        for column, (s, j) in zip(self.regressor_columns[variable], self.regressors, strict=True):
            weights[:, column] = shifts[s, :, j]
        if len(self.average_block):
            start = self.means[-1].stop
            total = means.sum(axis=1) / len(self.design.treatments.cells)
            weights[:, start : start + len(self.average_block)] = np.outer(
                total, self.average_block
            )
        return weights

    def log_jacobian(self, restricted: bool) -> float:
        """Return what turns a log-likelihood of the standardised data into that of the user's."""
        problem, kept = self.problem, self.problem.rank.kept
        counts = np.array([np.count_nonzero(~np.isnan(part)) for part in problem.model.values])
        total = 0.0
        if restricted:
            for part in problem.model.fixed:
                counts[part.variable] -= kept[part.start : part.start + part.size].sum()
            counts[0] -= problem.model.absorbed.size - 1 if problem.model.absorbed else 0
            scales = [self.design.covariates[j].scale for _, j in self.regressors]
            total = (kept[self.regressor_columns] @ np.log(scales)).sum()
        return -float(total + counts @ np.log([variable.scale for variable in self.variables]))


def _width(columns: Sequence[Columns]) -> int:
    return sum(part.size for part in columns)
