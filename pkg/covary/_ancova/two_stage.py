"""The joint model by REML, fitted as its two factors: the covariates, then the response given them.

Given the covariates, the joint model's mean is linear in the slopes (``docs/engine.md``). So the
first stage models the covariates alone, and makes regressors of them. The second is the
conditional model on those regressors, with Kenward and Roger's errors. In an orthogonal design
the regressors are the plain block means, so one lost value changes the answer only a little.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from covary._ancova.design import Design, Slope
from covary._ancova.inference import Inference
from covary._ancova.model import Model, check_modelled, regressors
from covary._ancova.strata import Stratum
from covary._errors import CovaryError, DesignError
from covary._mixed import Columns, Factor
from covary._typing import Floats, Ints, Mask


class TwoStageInference(Inference):
    """Inference from the second stage, which has the responses in `rows`. `first` is the first.

    A row that lacks a covariate has an estimate of it, so its response is less certain:
    `variances` holds each row's residual variance over that of a complete row. `fill_errors`
    holds, for each modelled covariate, the part of that excess that it would cause by itself.
    """

    def __init__(self, design: Design, use_em: bool) -> None:
        self._use_em = use_em
        xs = check_modelled(design)
        gaps = np.isnan([x.values for x in xs])
        self.first = first = Model.fit(
            design, xs, regressors(design), _positions(~gaps.all(axis=0)), restricted=True
        )
        centres = [first.average(v) @ first.solution.coefficients for v in range(len(xs))]
        means = _expected_means(first) - np.c_[centres]
        columns = regressors(design, dict(zip(design.modelled, means.swapaxes(0, 1), strict=True)))

        responded = ~np.isnan(design.response.values)
        self.rows = responded & ~_unfillable(first, gaps)
        self.variances: Floats = np.ones(len(responded))
        self.fill_errors: Floats = np.zeros(len(xs))
        lacking = gaps & self.rows
        if lacking.any():
            second = self._fit_with_gaps(first, columns, lacking)
        else:
            second = _second(design, columns, self.rows)
        super().__init__(second)
        self.centres[design.modelled] = centres
        self.unadjusted = int((responded & ~self.rows).sum())

    @cached_property
    def likelihood(self) -> Model | None:
        """The response and the covariates, fitted in one stage. No mean or test depends on it."""
        try:
            return Model.of(self.design, restricted=True, use_em=self._use_em)
        except CovaryError as error:
            lack = "The joint covariances and log-likelihood could not be estimated"
            self.failure = type(error)(f"{lack}; no mean depends on them. {error}")
            return None

    def _fit_with_gaps(self, first: Model, columns: dict[Slope, Floats], gaps: Mask) -> Model:
        design, complete = first.design, self.rows & ~gaps.any(axis=0)
        try:
            pilot = _second(design, columns, complete)
            pilot_df = _residual_df(pilot)
        except DesignError:  # too few complete rows
            pilot, pilot_df = _second(design, columns, self.rows), 1.0
        within = [pilot.regressors.index((0, j)) for j in design.modelled]
        slopes = pilot.solution.coefficients[pilot.regressor_columns[0, within]]
        slopes = slopes / np.sqrt(pilot.solution.point.theta[0])  # in residual standard deviations
        residual, *blocks = first.covariances(first.solution.point.theta)
        precision = np.linalg.inv(residual)

        patterns = reduce(Factor.cross, (Factor.of(gap.astype(int), 2) for gap in gaps))
        for code, lost in enumerate(patterns.pick(np.arange(len(complete)))):
            if (lacks := gaps[:, lost]).any():
                rows, b, part = patterns.codes == code, slopes[lacks], np.ix_(lacks, lacks)
                own = b @ np.linalg.solve(precision[part], b)
                self.variances[rows] += own
                # The blocks' effects on the covariates are estimated too, from their other rows.
                for stratum, covariance in zip(design.strata[1:], blocks, strict=True):
                    others = stratum.by_row(stratum.totals(complete))[rows].mean()
                    shared = b @ covariance[part] @ b
                    self.variances[rows] += shared * own / max(own + others * shared, 1e-300)

        # Rows that are filled from one estimated mean share its error: a random effect of known
        # variance, which the engine takes as a penalised column.
        sources, extra = [design.trial.source(x.name) for x in first.variables], []
        for source in dict.fromkeys(sources):  # a category's columns are blank together
            kin = [v for v, other in enumerate(sources) if other == source]
            b = slopes[kin]
            self.fill_errors[kin[0]] = b @ np.linalg.solve(precision[np.ix_(kin, kin)], b)
        for x, terms, gap, error in zip(
            first.variables, first.terms, gaps, self.fill_errors, strict=True
        ):
            for cells in terms if gap.any() else []:
                codes = cells.of_row.codes
                seen = np.bincount(codes, ~np.isnan(x.values))[codes]
                filled, own_codes = cells.of_row.take(gap), np.zeros(len(gap), dtype=np.intp)
                own_codes[gap] = filled.codes
                values = gap * np.sqrt(error / np.maximum(seen, 1))
                extra.append(Columns(0, 0, filled.size, own_codes, values, penalised=True))
        variances = patterns, patterns.pick(self.variances)
        second = _second(design, columns, self.rows, variances=variances, extra=extra)
        # The weights come from the complete rows, so only those count towards the residual df.
        self.df_penalty = max(1 / pilot_df - 1 / _residual_df(second), 0)
        return second


def _second(design: Design, columns: dict[Slope, Floats], rows: Mask, **options: Any) -> Model:
    return Model.fit(
        design, [design.response], columns, _positions(rows), restricted=True, **options
    )


def _residual_df(model: Model) -> float:
    """Return Satterthwaite's degrees of freedom for a model's residual variance."""
    solution = model.solution
    return 2 * solution.point.theta[0] ** 2 / np.sum(solution.directions(observed=False)[0] ** 2)


def _positions(rows: Any) -> Ints | slice:
    return slice(None) if rows.all() else np.flatnonzero(rows)


def _expected_means(first: Model) -> Floats:
    """Return [stratum, covariate, row]: what stands for the covariate's mean in the row's level.

    In the stratum of rows it is the covariate, or its best linear prediction where it is missing.
    Above that it is the level's mean, weighted so that one slope serves levels of all sizes.
    """
    design, strata = first.design, first.design.strata
    covariances = first.covariances(first.solution.point.theta)
    # Z Z' inv(V) (x - its fixed effects), for each stratum's matrix of indicators Z.
    weighted = first.weighted_residuals()
    totals = np.array([[part.by_row(part.totals(row)) for row in weighted] for part in strata])
    sizes = np.array([len(design.trial) / stratum.factor.size for stratum in strata])
    # Split these into each stratum's part, undo inv(V) as if levels were of average size, and sum.
    mean_squares = np.tensordot(design.inside * sizes, covariances, axes=1)
    parts = np.tensordot(np.linalg.inv(design.inside.T) / sizes, totals, axes=1)
    means = np.tensordot(design.inside.T, mean_squares @ parts, axes=1)

    block_level = regressors(design)  # the covariates that are constant within blocks
    for v, columns in enumerate(first.regressor_columns):
        for s, stratum in enumerate(strata):
            means[s, v] += _fixed_part(first, v, stratum)
            for b, key in zip(first.solution.coefficients[columns], first.regressors, strict=True):
                means[s, v] += b * stratum.by_row(stratum.means(block_level[key]))
    return means


def _fixed_part(first: Model, v: int, stratum: Stratum) -> Floats:
    """Average a covariate's treatment and fixed-block effects over what varies in a stratum."""
    trial, seen = first.design.trial, ~np.isnan(first.variables[v].values)
    total = np.zeros(len(trial))
    for cells, effects in zip(first.terms[v], first.term_effects(v), strict=True):
        if not (constant := stratum.constant(trial, cells.term)):
            total += effects[seen].mean()
            continue
        groups = replace(stratum, term=constant, factor=trial.factor(constant))
        weights = seen / np.maximum(np.bincount(cells.of_row.codes, seen), 1)[cells.of_row.codes]
        means = groups.totals(weights * effects) / np.maximum(groups.totals(weights), 1)
        total += groups.by_row(means)
    return total


def _unfillable(first: Model, gaps: Mask) -> Mask:
    """Mark the rows that lack a covariate which their treatment lacks altogether."""
    lacking = [
        (np.bincount(cells.of_row.codes, ~gap) == 0)[cells.of_row.codes]
        for terms, gap in zip(first.terms, gaps, strict=True)
        for cells in terms
    ]
    return np.any(lacking, axis=0)
