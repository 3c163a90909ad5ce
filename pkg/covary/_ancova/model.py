"""A design laid out as a mixed model, and fitted. Everything here is in standardised units."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

from covary._ancova.covariates import Variable, check_independent, collinear
from covary._ancova.design import Design, Slope
from covary._ancova.formula import Term, factors
from covary._ancova.strata import Stratum
from covary._ancova.treatments import Cells
from covary._mixed import Columns, Factor, MixedModel, RandomTerm, Solution, reduce, solve
from covary._mixed.rank import Rank
from covary._typing import Floats, Ints

Method = Literal["REML", "ML"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A fitted mixed model for one variable or several, and where each effect lies in it.

    Every variable has its own fixed terms, and its own coefficients on the same regressors. A
    regressor is a covariate's mean in one stratum; in the stratum of rows, the covariate itself.

    With separate slopes, a covariate's lowest regressor has the slope of one cell. `departures`
    gives a covariate, a term, and the column by which each cell departs from that; -1 for the one.
    """

    design: Design
    variables: Sequence[Variable]
    rows: Ints | slice
    terms: Sequence[Sequence[Cells]]  # for each variable
    term_columns: Sequence[slice]  # for each variable
    regressors: Sequence[Slope]
    regressor_columns: Ints  # [variable, regressor]
    departures: Sequence[tuple[int, Cells, Ints]]
    solution: Solution

    @classmethod
    def of(cls, design: Design, *, restricted: bool, use_em: bool = False) -> Model:
        """Fit the response, together with any covariates that the design models."""
        if design.centred.any() and not design.modelled:
            # Centring would hide that a covariate is aliased, and give it a spurious slope.
            plain = replace(design, centred=np.zeros_like(design.centred), separate=[])
            aliased = cls.of(plain, restricted=restricted).aliased
            sound = [design.trial.source(x.name) not in aliased for x in design.covariates]
            design = replace(design, centred=design.centred & sound)
        variables = [design.response, *check_modelled(design)]
        return cls.fit(
            design, variables, regressors(design), design.rows, restricted=restricted, use_em=use_em
        )

    @classmethod
    def fit(
        cls,
        design: Design,
        variables: Sequence[Variable],
        regressors: Mapping[Slope, Floats],
        rows: Ints | slice,
        *,
        restricted: bool,
        use_em: bool = False,
        variances: tuple[Factor, Floats] | None = None,
        extra: Sequence[Columns] = (),
    ) -> Model:
        """Fit some variables on some regressors, in some of the trial's rows.

        `variances` is as in the engine's `MixedModel`, and `extra` are further fixed columns.
        """
        of_response = variables[0] is design.response
        groupings = [(term, 1) for term in design.random_treatments if of_response]
        if design.spec.random_blocks:
            groupings += [(stratum, len(variables)) for stratum in design.strata[1:]]
        absorbed, groups, blocks = _fixed_blocks(design, rows, bool(groupings or design.modelled))
        treatments, intercept = design.treatments.cells, [Cells((), design.trial.factor(()), {})]
        terms = [[*(treatments if design.treated(v) else intercept), *blocks] for v in variables]
        fixed: list[Columns] = []
        spans = []
        for v, own in enumerate(terms):
            start = _width(fixed)
            for cells in own:
                fixed.append(cells.columns(v, _width(fixed)))
            spans.append(slice(start, _width(fixed)))
        departures = []
        for j in np.flatnonzero(design.slopes.any(axis=0)).tolist():
            for cells in design.separate:
                part, at = _departures(cells, regressors[design.lowest(j), j], rows, _width(fixed))
                fixed.append(part)
                departures.append((j, cells, at))
        for part in extra:
            fixed.append(replace(part, start=_width(fixed)))
        # Each covariate's lowest slope comes first, so that only true collinearity aliases it.
        order = sorted(regressors, key=lambda pair: pair[0] != design.lowest(pair[1]))
        shape = len(variables), len(order)
        columns = _width(fixed) + np.arange(np.prod(shape)).reshape(shape)
        for (v, k), column in np.ndenumerate(columns):
            fixed.append(Columns(v, int(column), values=regressors[order[k]]))

        if variances:
            kinds = variances[0].take(rows)
            variances = kinds, kinds.pick(variances[1][variances[0].codes[rows]])
        problem = reduce(
            MixedModel(
                names=[str(variable.name) for variable in variables],
                values=[variable.values[rows] for variable in variables],
                fixed=[part.take(rows) for part in fixed],
                random=[RandomTerm(term.name, term.factor.take(rows), n) for term, n in groupings],
                absorbed=absorbed,
                groups=groups,
                variances=variances,
            )
        )
        aliased = not problem.rank.kept[columns].all()
        if aliased and departures:
            # Covariates may be collinear in one cell, which costs only that cell's slopes.
            cls.fit(replace(design, separate=[]), variables, regressors, rows, restricted=True)
        elif aliased:
            _check_regressors(*_dependences(design, problem.rank, order, columns[0]))
        return cls(
            design=design,
            variables=variables,
            rows=rows,
            terms=terms,
            term_columns=spans,
            regressors=order,
            regressor_columns=columns,
            departures=departures,
            solution=solve(problem, restricted=restricted, use_em=use_em),
        )

    def weights(self, v: int, by: Term, keep: Term, shifts: Floats) -> tuple[Floats, Floats]:
        """Write variable v's mean in each combination of `by` as weights on the fixed effects.

        Factors not in `keep` are averaged over, and ``shifts[stratum, row, covariate]`` is how
        far each regressor lies from its average. With no `by` the shifts stand alone, so the
        rows are slopes. Also return the marks of empty cells; see `Treatments.weights`.
        """
        weights = np.zeros((shifts.shape[1], len(self.solution.coefficients)))
        absent: Floats = weights[:, :0]
        if by:
            means, absent = self.design.treatments.weights(self.terms[v], by, keep)
            repeats = len(weights) // len(means), 1  # once for each place in the covariates
            weights[:, self.term_columns[v]] = np.tile(means, repeats)
            absent = np.tile(absent, repeats)
        for column, (s, j) in zip(self.regressor_columns[v], self.regressors, strict=True):
            weights[:, column] = shifts[s, :, j]
        for j, cells, columns in self.departures:
            shown = by or cells.term  # a slope by itself is the average of the cells'
            shares, empty = self.design.treatments.weights([cells], shown, keep)
            rows, shift = np.arange(len(weights)) % len(shares), shifts[self.design.lowest(j), :, j]
            weights[:, columns[columns >= 0]] = shares[rows][:, columns >= 0] * shift[:, None]
            absent = np.hstack([absent, empty[rows] * shift[:, None]])
        return weights, absent

    @property
    def stacked(self) -> bool:
        """Whether several variables were fitted together."""
        return len(self.variables) > 1

    @property
    def aliased(self) -> list[Hashable]:
        """The covariates that are partly aliased. One that is wholly so has been refused."""
        rank, columns = self.solution.problem.rank, self.regressor_columns[0]
        sources, null = _dependences(self.design, rank, self.regressors, columns)
        return list(dict.fromkeys(compress(sources, map(any, null))))

    @property
    def slope_columns(self) -> Ints:
        """The columns of the first variable's slopes: any departures, then the regressors."""
        own = (columns[columns >= 0] for _, _, columns in self.departures)
        return np.concatenate([*own, self.regressor_columns[0]])

    def average(self, v: int) -> Floats:
        """Write variable v's fitted mean, over the rows that have it, as weights."""
        weights = np.zeros(len(self.solution.coefficients))
        seen = ~np.isnan(self.variables[v].values)
        counts = [np.bincount(part.of_row.codes, seen, part.of_row.size) for part in self.terms[v]]
        weights[self.term_columns[v]] = np.concatenate(counts) / seen.sum()
        return weights

    def term_effects(self, v: int) -> list[Floats]:
        """Return what each fixed term adds to variable v, in each row of the trial."""
        effects = self.solution.coefficients[self.term_columns[v]]
        starts = np.cumsum([0, *(cells.of_row.size for cells in self.terms[v])])
        parts = zip(starts, self.terms[v], strict=False)
        return [effects[start + cells.of_row.codes] for start, cells in parts]

    def covariances(self, theta: Floats) -> Floats:
        """Unpack each stratum's covariance matrix from the last axis of some parameters."""
        residual, *others = self.solution.problem.components
        named = {part.name: part for part in others}
        parts = [residual, *(named[stratum.name] for stratum in self.design.strata[1:])]
        return np.array([part.matrix(theta) for part in parts])

    def weighted_residuals(self) -> Floats:
        """Return [variable, row]: inv(V) times the data less their fixed effects; zero in gaps."""
        values = np.zeros((len(self.variables), len(self.design.trial)))
        used = np.arange(values.shape[1])[self.rows]
        for v, found in enumerate(self.solution.weighted_residuals()):
            values[v, used[self.solution.problem.rows[v]]] = found
        return values

    def residuals(self) -> Floats:
        """Return the first variable's residual in each row of the trial, in the user's units."""
        values = np.full(len(self.design.trial), np.nan)
        used = np.arange(len(values))[self.rows][self.solution.problem.rows[0]]
        values[used] = self.solution.residuals() * self.variables[0].scale
        return values

    @property
    def method(self) -> Method:
        """How the variances were estimated."""
        return "REML" if self.solution.point.restricted else "ML"

    @property
    def loglik_path(self) -> tuple[float, ...]:
        """The log-likelihood of the user's data, at the start and after each step of the solver."""
        return tuple((self.solution.path + self.log_jacobian).tolist())

    @property
    def components(self) -> list[tuple[str, Variable, Variable, int]]:
        """Each variance or covariance: its term, its two variables and its place in `theta`."""
        return [
            (part.name, self.variables[j], self.variables[i], k)
            for part in self.solution.problem.coarsest_first
            for k, (i, j) in enumerate(zip(*part.triangle, strict=True), part.parameters.start)
        ]

    @property
    def log_regressor_scales(self) -> float:
        """The sum of the logarithms of the standard deviations by which columns were divided."""
        kept, scales = self.solution.problem.rank.kept, [x.scale for x in self.design.covariates]
        total = (
            kept[self.regressor_columns] @ np.log([scales[j] for _, j in self.regressors])
        ).sum()
        for j, _, columns in self.departures:
            total += kept[columns[columns >= 0]].sum() * np.log(scales[j])
        return float(total)

    @property
    def log_jacobian(self) -> float:
        """What turns a log-likelihood of the standardised data into that of the user's."""
        mixed, kept = self.solution.problem.model, self.solution.problem.rank.kept
        counts = np.array([np.count_nonzero(~np.isnan(part)) for part in mixed.values])
        total = 0.0
        if self.solution.point.restricted:
            total = self.log_regressor_scales
            for part in mixed.fixed:
                counts[part.variable] -= kept[part.start : part.start + part.size].sum()
            counts[0] -= mixed.absorbed_rank
        return -float(total + counts @ np.log([variable.scale for variable in self.variables]))


def check_modelled(design: Design) -> list[Variable]:
    """Return the covariates that the design models, unless they cannot be told apart."""
    if modelled := [design.covariates[j] for j in design.modelled]:
        cells = design.trial.factor(factors(design.treatments.terms))
        check_independent(modelled, cells)
        if (lost := np.isnan(design.response.values)).any():
            check_independent(modelled, cells, without=lost)
    return modelled


def regressors(design: Design, expected: Mapping[int, Floats] = {}) -> dict[Slope, Floats]:
    """Return the regressor of each slope, a value for each row.

    A modelled covariate has none, unless `expected` gives what stands for its stratum means.
    """
    found = {}
    for s, j in np.argwhere(design.slopes).tolist():
        if j in expected or j not in design.modelled:
            x = design.covariates[j]
            parts = [
                (weight, expected[j][k] if j in expected else design.strata[k].by_row(x.means[k]))
                for k, weight in design.regressor(s, j).items()
            ]
            found[s, j] = sum((weight * part for weight, part in parts[1:]), parts[0][1])
            if design.trial.categorical[j] and np.nanmax(np.abs(found[s, j])) < 1e-10:
                found[s, j] = 0 * found[s, j]  # one category's share is constant: this is rounding
    return found


def _departures(
    cells: Cells, values: Floats, rows: Ints | slice, start: int
) -> tuple[Columns, Ints]:
    """Give a regressor a column in each cell but the one where it varies most, and number them."""
    codes, size = cells.of_row.codes, cells.of_row.size
    counts, sums, squares = (np.bincount(codes[rows], values[rows] ** k, size) for k in range(3))
    base = np.argmax(squares - sums**2 / counts)
    places = np.arange(size) - (np.arange(size) > base)
    columns = np.where(np.arange(size) == base, -1, start + places)
    places[base] = 0
    return Columns(0, start, size - 1, places[codes], values * (codes != base)), columns


def _fixed_blocks(
    design: Design, rows: Ints | slice, mixed: bool
) -> tuple[Factor | None, Factor | None, list[Cells]]:
    """Return the engine's `absorbed` and `groups`, and the fixed blocks that need columns.

    Least squares sweeps out the finest blocks, so that any number of them costs no columns. The
    columns then describe the average block with each combination of whole-plot treatments.
    """
    blocks = design.fixed_strata
    if mixed or not blocks or design.outer_blocks(blocks[0]):
        return None, None, list(map(design.block_cells, blocks))
    finest, *blocks = blocks
    whole_plot, groups = finest.whole_plot, design.trial.factor(finest.whole_plot)
    if not any(set(whole_plot) <= cells.levels.keys() for cells in design.treatments.cells):
        blocks.append(Stratum(whole_plot, groups, whole_plot))
    columns = list(map(design.block_cells, blocks))
    return finest.factor.take(rows), groups.take(rows) if whole_plot else None, columns


def _dependences(
    design: Design, rank: Rank, regressors: Sequence[Slope], columns: Ints
) -> tuple[list[Hashable], Floats]:
    """Return each lowest regressor's covariate, and its weight in each dependence among them."""
    lowest = [design.covariates[j].name for s, j in regressors if s == design.lowest(j)]
    columns = columns[: len(lowest)]
    null = rank.null[columns][:, np.cumsum(~rank.kept)[columns[~rank.kept[columns]]] - 1]
    return list(map(design.trial.source, lowest)), null * (np.abs(null) > 1e-6)


def _check_regressors(sources: Sequence[Hashable], null: Floats) -> None:
    """Refuse a covariate that adds nothing to the rest, and name what it is aliased with."""
    for source in reversed(sources) if null.size else []:
        own = null[[other == source for other in sources]]
        if np.linalg.matrix_rank(own, tol=1e-6) == len(own):
            partners = dict.fromkeys(compress(sources, map(any, null[:, own.any(axis=0)])))
            raise collinear(source, [other for other in partners if other != source])


def _width(columns: Sequence[Columns]) -> int:
    return sum(part.size for part in columns)
