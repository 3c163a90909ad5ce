"""From a fitted model to reference grids of adjusted means and of slopes.

The expected response is the treatment's mean plus, for each stratum, an increment of slope times
the covariates' mean in that stratum (Booth et al., equation 14). Here the increments are fixed
effects of the model. `joint` has the case in which they are functions of its covariances.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal, get_args

import numpy as np

from covary._ancova.design import Slope
from covary._ancova.formula import Term
from covary._ancova.grid import Estimates, ReferenceGrid, sandwich
from covary._ancova.model import Model
from covary._ancova.robust import RobustGrid, sandwich_of
from covary._errors import CovaryError, DesignError, check_choice, listing, suggest
from covary._input.names import find_label, resolve
from covary._input.numerals import as_date, as_days
from covary._mixed import Jet
from covary._robust import Sandwich
from covary._typing import Floats

ErrorKind = Literal["full", "plug-in", "robust"]
TestErrorKind = Literal["full", "robust"]  # no slope or test can take the slopes as known
DfMethod = Literal["kenward-roger", "satterthwaite"]


class Inference:
    """Inference when the covariates are regressors. `model` gives the estimates."""

    unadjusted = 0  # responses that no value of the covariates could be found for
    failure: CovaryError  # why there is no `likelihood`, if there is none
    df_penalty = 0.0  # what is added to the reciprocal of every estimate's degrees of freedom

    def __init__(self, model: Model) -> None:
        self.model, self.design = model, model.design
        self.centres: Floats = np.zeros(len(self.design.covariates))  # standardised
        self._covariances: dict[bool, tuple[Floats, Jet]] = {}

    @property
    def likelihood(self) -> Model | None:
        """The model whose log-likelihood and variances are reported, if it can be fitted."""
        return self.model

    @property
    def ill_conditioned(self) -> bool:
        """Whether a variance so dwarfs the residual that second derivatives keep too few digits."""
        theta = self.model.solution.point.theta
        return bool(theta.max() > 1e8 * theta[0])

    def reference(self, at: Any = None) -> dict[Hashable, float]:
        """Return the covariate values to adjust to: those in `at`, and otherwise the means."""
        trial, pairs = self.design.trial, zip(self.design.covariates, self.centres, strict=True)
        values = {x.name: float(x.centre + x.scale * centre) for x, centre in pairs}
        if at is None:
            return values
        transforms = {x: part for x, part in trial.transforms.items() if x in values}
        columns = (transforms[x].column if x in transforms else trial.source(x) for x in values)
        sources = list(dict.fromkeys(columns))
        if not hasattr(at, "items") and len(sources) != 1:
            raise DesignError(
                f"at= takes a dict of covariate values. The fit has: {listing(sources)}."
            )
        for given, value in at.items() if hasattr(at, "items") else [(sources[0], at)]:
            name = resolve(given, list(dict.fromkeys([*sources, *values])))
            if name in trial.categories:
                values |= _category(name, trial.categories[name], value)
                continue
            if name not in [*sources, *values]:
                hint = suggest(given, sources) if sources else "The fit has none."
                raise DesignError(f"at= names {given!r}, which is not a covariate. {hint}")
            number: Any = value
            if name in trial.dates and not isinstance(value, numbers.Real):
                number = as_days([value])[0][0]
            elif trial.dates.get(name) and np.isfinite(value) and not as_date(value):
                number = None  # such as 20240331, which is no count of days
            elif str(value).upper() in ("TRUE", "FALSE"):
                number = str(value).upper() == "TRUE"
            if not isinstance(number, numbers.Real) or not np.isfinite(float(number)):
                what = "date, such as '2024-03-31'," if name in trial.dates else "finite number"
                raise DesignError(f"at= needs one {what} for {name!r}, not {value!r}.")
            if name in values:
                values[name] = float(number)
            for part in (part for part in transforms.values() if part.column == name):
                if part.outside(float(number)):
                    raise DesignError(
                        f"at= gives {name!r} as {value!r}, which has no {part.function}()."
                    )
                values[part.name] = float(part(float(number)))
        return values

    def means(
        self, by: Any = None, at: Any = None, se: ErrorKind = "full", df: DfMethod | None = None
    ) -> ReferenceGrid:
        """Estimate the mean of each combination of some treatment factors; by default, of all."""
        return self.means_along(by, [at], se, df)

    def means_along(
        self, by: Any, places: Sequence[Any], se: ErrorKind = "full", df: DfMethod | None = None
    ) -> ReferenceGrid:
        """Stack the `means` at several values of `at` in one grid. The places vary slowest."""
        design, treatments = self.design, self.design.treatments
        names = list(treatments.levels)
        chosen = treatments.named("by", by) or treatments.closed(tuple(names))
        treatments.check_grid(chosen)
        points, centres = list(map(self.reference, places)), self.reference()
        shift = np.array(
            [[(at[x.name] - centres[x.name]) / x.scale for x in design.covariates] for at in points]
        )
        for x, moved, slopes in zip(design.covariates, shift.T, design.slopes.T, strict=True):
            if moved.any() and not slopes.any():
                raise DesignError(f"{x.name!r} has no slope in this model, so at= cannot move it.")
        shift = shift.repeat(treatments.count(chosen), axis=0)
        shifts = np.broadcast_to(shift, (len(design.strata), *shift.shape))
        notes = [f"At {', '.join(design.trial.describe(at))}." for at in points if centres]
        others = [name for name in names if name not in chosen]
        if others := others + [stratum.name for stratum in reversed(design.fixed_blocks)]:
            notes.append(f"Averaged over {listing(others)}.")
        if se == "plug-in":
            notes.append("The errors treat the slopes as known.")
        rows = np.tile(np.arange(treatments.count(chosen)), len(places))
        labels = {name: found[rows] for name, found in treatments.grid(chosen).items()}
        estimate = partial(self._estimate, chosen, shifts)
        return self._grid(labels, estimate, design.response.centre, se, df, notes)

    def slopes(
        self,
        pairs: Sequence[Slope],
        df: DfMethod | None = None,
        *,
        se: ErrorKind = "full",
        standardised: bool = False,
    ) -> ReferenceGrid:
        """Estimate some slopes, for one unit of the covariate or one standard deviation of it."""
        design = self.design
        shifts = np.zeros((len(design.strata), len(pairs), len(design.covariates)))
        for row, (s, j) in enumerate(pairs):  # raise the covariate throughout one level of s
            shifts[design.inside[s], row, j] = 1
        labels: dict[Hashable, Any] = {
            "covariate": [design.covariates[j].name for _, j in pairs],
            "stratum": [design.slope_strata[s] for s, _ in pairs],
        }
        units = np.array([1 if standardised else design.covariates[j].scale for _, j in pairs])
        lacking = np.diag([float(not design.slopes[pair]) for pair in pairs])
        check_choice("se", se, get_args(TestErrorKind))
        grid = self._grid(labels, partial(self._estimate, (), shifts), 0, se, df, [])
        return grid.rescaled(1 / units, lacking)

    def combinations(
        self,
        labels: Mapping[Hashable, Any],
        weights: Floats,
        absent: Floats,
        se: ErrorKind,
        df: DfMethod | None,
    ) -> ReferenceGrid:
        """Estimate some combinations of the slopes' coefficients."""
        check_choice("se", se, get_args(TestErrorKind))
        return self._grid(labels, partial(self._linear, weights, absent), 0, se, df, [])

    def _grid(
        self,
        labels: Mapping[Hashable, Any],
        estimate: Callable[[bool, bool], Estimates],
        origin: float,
        se: ErrorKind,
        df: DfMethod | None,
        notes: Sequence[str],
    ) -> ReferenceGrid:
        check_choice("se", se, get_args(ErrorKind))
        if df is not None:
            check_choice("df", df, get_args(DfMethod))
        solution, y = self.model.solution, self.design.response
        exact = solution.residual_df is not None
        possible = (solution.point.restricted or exact) and se == "full"
        if df is not None and se == "robust":
            raise DesignError("Robust errors have degrees of freedom of their own. Leave df unset.")
        if df == "kenward-roger" and not possible:
            raise DesignError(
                "df='kenward-roger' needs method='REML' and se='full'. Leave df unset to get the "
                "method that suits this fit."
            )
        if df == "kenward-roger" and self.ill_conditioned:
            raise DesignError(
                "The blocks vary over 10,000 times as much as the rows, so Kenward and Roger's "
                "correction would be lost in rounding error. Leave df unset, or use model='fixed'."
            )
        kenward_roger = possible and df != "satterthwaite" and not self.ill_conditioned
        found = estimate(se != "plug-in", kenward_roger)
        nonestimable = np.hstack([found.weights @ solution.problem.rank.null, found.absent])
        method = "kenward-roger" if kenward_roger else "satterthwaite"
        grid = ReferenceGrid(
            labels=labels,
            value=origin + y.scale * found.value,
            covariance=y.scale**2 * found.covariance,
            jet=found.jet.map(lambda matrix: y.scale**2 * matrix),
            nonestimable=nonestimable[:, np.abs(nonestimable).max(axis=0, initial=0) > 1e-12],
            method="residual" if exact else method,
            insisted=df is not None,
            notes=notes,
            fallback=partial(self._grid, labels, estimate, origin, se, "satterthwaite", notes),
        )
        if se != "robust":
            return grid
        robust, note = self._sandwich
        weights = y.scale * found.weights[:, solution.problem.rank.kept]
        covariance = weights @ robust.covariance @ weights.T
        changed = {"covariance": covariance, "method": se, "notes": [*notes, note]}
        return RobustGrid(**vars(grid) | changed, sandwich=robust, weights=weights)

    @cached_property
    def _sandwich(self) -> tuple[Sandwich, str]:
        return sandwich_of(self.model)

    def _estimate(self, by: Term, shifts: Floats, full: bool, kenward_roger: bool) -> Estimates:
        """Estimate the rows that `Model.weights` describes."""
        return self._linear(*self.model.weights(0, by, by, shifts), full, kenward_roger)

    def _linear(
        self, weights: Floats, absent: Floats, full: bool, kenward_roger: bool
    ) -> Estimates:
        solution = self.model.solution
        _, covariance = self._covariance(observed=not kenward_roger)
        slopes = self.model.slope_columns
        slopes = slopes[solution.problem.rank.kept[slopes]]
        if not full and len(slopes):  # condition on the slopes
            side = covariance[:, slopes] @ covariance[slopes, slopes].inverse()
            covariance = covariance - side @ covariance[slopes, :]
        jet = sandwich(weights, covariance)
        variance = jet.value - jet.second if kenward_roger else jet.value
        return Estimates(weights @ solution.coefficients, variance, jet, weights, absent)

    def _covariance(self, observed: bool) -> tuple[Floats, Jet]:
        """Return a root of the variances' covariance, and the covariance of the fixed effects."""
        if observed not in self._covariances:
            solution = self.model.solution
            directions = solution.directions(observed)
            if self.df_penalty:  # as if all the variances shared one more error of scale
                directions = np.c_[directions, solution.point.theta * np.sqrt(2 * self.df_penalty)]
            self._covariances[observed] = directions, solution.covariance(directions)
        return self._covariances[observed]


def _category(name: Hashable, columns: Mapping[Hashable, str], value: Any) -> dict[Hashable, float]:
    """Return the values of a categorical covariate's columns, in one of its categories."""
    chosen = find_label(value, list(columns)) if isinstance(value, Hashable) else None
    if chosen is None:
        raise DesignError(f"{name!r} has no category {value!r}. {suggest(value, columns)}")
    return {key: float(k == chosen) for k, key in enumerate(columns.values()) if k}
