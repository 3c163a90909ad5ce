"""The three kinds of fit, each with the answers that R's generics and emmeans ask for."""

from __future__ import annotations

import inspect
import itertools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

import covary
from covary._ancova.formula import label
from covary._ancova.transforms import Transform
from covary._errors import DesignError, require, suggest, warn
from covary._input.table import Table, column_names
from covary._limits import MOST_MEANS, check_limit
from covary._output.intervals import t_columns
from covary._rdd import report, robust, tables
from covary._rdd.design import ErrorKind
from covary._rdd.inference import Errors
from covary._typing import Floats, Ints
from covary.r._lines import Lines, RobustLines, from_pretests
from covary.r._wording import in_r

Place = dict[Hashable, Any]  # the covariates that a user has set, by their columns' names
# Each covariate's values in the rows used, and its default. One of categories has none.
Covariates = dict[Hashable, tuple[Floats, float] | tuple[pd.Categorical, None]]
Coefficients = tuple[list[str], Floats, Floats, Floats]  # names, values, covariance and df


def checked(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Call a function, but refuse in our own words an option that it lacks."""
    parameters = inspect.signature(function).parameters.values()
    known = [one.name for one in parameters if one.kind != one.POSITIONAL_ONLY]
    if not any(one.kind == one.VAR_KEYWORD for one in parameters):
        for name in options.keys() - known:
            hint = suggest(name, known) if known else "Remove it."
            raise DesignError(f"There is no argument {name!r}. {hint}")
    return function(*arguments, **options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """The mean of each cell at some places. Responses vary slowest, then places, then cells."""

    cells: pd.DataFrame
    value: Floats
    covariance: Floats
    df: Callable[[Floats], float]  # of a linear combination
    nonestimable: Floats | None = None
    method: str | None = None  # of the degrees of freedom
    note: str | None = None

    def basis(self) -> dict[str, Any]:
        """Return what emmeans needs, but for the degrees of freedom."""
        null = self.nonestimable
        return {
            "cells": self.cells,
            "value": self.value,
            "covariance": self.covariance,
            "null": orth(null, rcond=1e-9) if null is not None and null.size else None,
            "method": self.method,
            "note": self.note,
        }


class Model(ABC):
    """A fit, with the data that it came from."""

    def __init__(self, fit: Any, data: pd.DataFrame) -> None:
        self.fit, self.data = fit, data

    def result(self, what: str, /, *arguments: Any, **options: Any) -> Any:
        """Return any public attribute of the fit, or call any public method."""
        known = [name for name in dir(self.fit) if not name.startswith("_") and name != "plot"]
        if what not in known:
            raise DesignError(f"This fit has no result {what!r}. {suggest(what, known)}")
        found = getattr(self.fit, what)
        result = checked(found if callable(found) else lambda: found, *arguments, **options)
        if what == "checks":
            return result.assign(verdict=result["verdict"].map(in_r))
        return tuple(map(in_r, result)) if what == "warnings" else result

    def picture(self, /, *arguments: Any, **options: Any) -> dict[str, Any]:
        """Draw the fit off screen, and return its pixels: red, green, blue and alpha by rows."""
        if "matplotlib.pyplot" not in sys.modules:  # else the user has chosen a backend
            require("matplotlib", "plot", "Plotting").use("agg")
        figure = checked(self.fit.plot, *arguments, **options)
        require("matplotlib.pyplot", "plot", "Plotting").close(figure)
        figure.set_dpi(250)
        backend = require("matplotlib.backends.backend_agg", "plot", "Plotting")
        pixels, size = backend.FigureCanvasAgg(figure).print_to_buffer()
        return {"pixels": bytearray(pixels), "size": size}

    def likelihood(self) -> tuple[float, float]:
        """Return the log-likelihood, and the number of its parameters."""
        return self.fit.loglik, self._parameters()

    def coefficients(self, level: float = 0.95, /, **options: Any) -> dict[str, Any]:
        """Return the coefficients with their intervals, and their covariance."""
        names, value, covariance, df = checked(self._coefficients, **options)
        columns = t_columns(value, np.sqrt(covariance.diagonal()), df, level)
        return {"table": pd.DataFrame({"term": names} | columns), "covariance": covariance}

    def anova(self, /, **options: Any) -> pd.DataFrame:
        """Return the tests."""
        return checked(self.fit.anova, **options)

    @abstractmethod
    def rows(self) -> dict[str, pd.DataFrame]:
        """Return ``fitted`` and ``residuals``: a column a response, NaN in the rows not used."""

    @abstractmethod
    def layout(self) -> dict[str, Any]:
        """Describe the model's terms and variables to emmeans."""

    @abstractmethod
    def grid(self, places: list[Place]) -> Grid:
        """Estimate the means at some places."""

    @abstractmethod
    def _parameters(self) -> float: ...

    @abstractmethod
    def _coefficients(self) -> Coefficients: ...


def _layout(
    terms: Iterable[Sequence[Hashable]],
    factors: dict[Hashable, pd.Categorical],
    covariates: Covariates,
    responses: Sequence[Hashable],
    transforms: dict[Hashable, Transform],
) -> dict[str, Any]:
    functions = {transforms[y].function if y in transforms else None for y in responses}
    return {
        "terms": list(map(tuple, terms)),
        "factors": pd.DataFrame(factors),
        "covariates": {name: {"values": x, "default": at} for name, (x, at) in covariates.items()},
        "responses": tuple(responses),
        "transform": functions.pop() if len(functions) == 1 else None,
    }


class Ancova(Model):
    """Its coefficients are the adjusted means."""

    def __init__(self, data: pd.DataFrame, arguments: dict[str, Any]) -> None:
        super().__init__(checked(covary.ancova, data, **arguments), data)
        self._inference = self.fit._inference

    def rows(self) -> dict[str, pd.DataFrame]:
        return {
            "fitted": self.fit.fitted().to_frame(),
            "residuals": self.fit.residuals().to_frame(),
        }

    def layout(self) -> dict[str, Any]:
        design, defaults = self._inference.design, self._inference.reference()
        trial = design.trial
        used = ~np.isnan(trial.numbers[trial.response])
        factors = {}
        for name, levels in design.treatments.levels.items():
            labels = trial.labels[name]
            factors[name] = pd.Categorical(labels.levels.take(labels.codes[used]), levels)
        covariates: Covariates = {}
        for name, default in defaults.items():
            if transform := trial.transforms.get(name):
                values = transform.original[trial.rows][used]
                covariates.setdefault(transform.column, (values, transform.inverse(default)))
            elif (source := trial.source(name)) in trial.categories:
                names, codes = list(map(str, trial.categories[source])), trial.category(source)
                covariates[source] = pd.Categorical.from_codes(codes[used], names), None
            else:
                covariates[name] = trial.numbers[name][used], default
        separate = [(*term, name) for term in trial.separate_slopes for name in covariates]
        terms = [*design.treatments.terms, *separate]
        return _layout(terms, factors, covariates, [trial.response], dict(trial.transforms))

    def grid(self, places: list[Place], se: str = "full", df: str | None = None) -> Grid:
        treatments = self._inference.design.treatments
        cells = treatments.count(treatments.closed(tuple(treatments.levels)))
        _check_size(cells * len(places))
        grid = self._inference.means_along(None, places, se, df)
        return Grid(
            cells=pd.DataFrame(grid.labels).head(cells),
            value=grid.value,
            covariance=grid.covariance,
            df=lambda weights: float(grid.weighted(weights[None])[2][0]),
            nonestimable=grid.nonestimable,
            method=grid.method,
        )

    def _parameters(self) -> float:
        if (model := self._inference.likelihood) is None:
            return np.nan
        return model.solution.problem.fixed_rank + len(model.solution.point.theta)

    def _coefficients(
        self, by: Any = None, at: Any = None, se: str = "full", df: str | None = None
    ) -> Coefficients:
        grid = self._inference.means(by, at, se, df)
        value, error, freedom = grid.each()
        lacking = 0 * error  # NaN where there is no error
        return grid.names, value, grid.covariance + lacking + lacking[:, None], freedom


def _check_size(means: int) -> None:
    remedy = "Give fewer values of the covariates in at."
    check_limit(means, MOST_MEANS, f"The reference grid has {means:,} means", remedy)


class _Regressions(Model):
    """A regression in each group. The coefficients are their intercepts and slopes."""

    _lines: Lines
    _responses: Sequence[Hashable]
    _predictors: Sequence[Hashable]
    _groups: pd.Index  # named after their column
    _intercept = True

    def _read(self, data: pd.DataFrame, arguments: dict[str, Any], *roles: str) -> pd.DataFrame:
        """Add a column for each ``log()`` or ``sqrt()``, which these estimators do not read."""
        given = [name for role in roles for name in column_names(role, arguments.get(role))]
        found = {name: Transform.read(Table(data), name) for name in given}
        self._given = {name: part.name for name, part in found.items() if part}
        self._transforms: dict[Hashable, Transform] = {t.name: t for t in found.values() if t}
        for role in arguments.keys() & roles:
            names = [self._given.get(name, name) for name in column_names(role, arguments[role])]
            arguments[role] = names if isinstance(arguments[role], list) else names[0]
        return data.assign(**{t.name: t(t.original) for t in self._transforms.values()})

    def _derived(self, data: Any) -> Any:
        """Give new data the transformed predictors."""
        if not isinstance(data, pd.DataFrame):
            return data
        names = [given for given, name in self._given.items() if name in self._predictors]
        found = filter(None, (Transform.read(Table(data), name) for name in names))
        return data.assign(**{t.name: t(t.original) for t in found})

    def result(self, what: str, /, *arguments: Any, **options: Any) -> Any:
        options = {name: self._derived(value) for name, value in options.items()}
        return super().result(what, *map(self._derived, arguments), **options)

    @abstractmethod
    def _codes(self) -> Ints:
        """Number each row's group, with -1 for a row that was not used."""

    def _numbers(self, names: Sequence[Hashable]) -> Floats:
        return np.column_stack([Table(self.data).numbers(name) for name in names])

    def rows(self) -> dict[str, pd.DataFrame]:
        lines, codes = self._lines, self._codes()
        x, y = self._numbers(self._predictors), self._numbers(self._responses)
        fitted = np.full_like(y, np.nan)
        for g, rows in pd.Series(codes).groupby(codes).indices.items():
            if g >= 0:
                fitted[rows] = lines.y_centres[g] + (x[rows] - lines.x_centres[g]) @ lines.slopes[g]
        parts = {"fitted": fitted, "residuals": y - fitted}
        return {name: pd.DataFrame(part, columns=self._responses) for name, part in parts.items()}

    def layout(self) -> dict[str, Any]:
        codes = self._codes()
        covariates: Covariates = {}
        x = self._numbers(self._predictors)[codes >= 0]
        for name, values in zip(self._predictors, x.T, strict=True):
            if transform := self._transforms.get(name):
                default = transform.inverse(values.mean())
                covariates.setdefault(transform.column, (transform.original[codes >= 0], default))
            else:
                covariates[name] = values, values.mean()
        factors = {self._groups.name: pd.Categorical.from_codes(codes[codes >= 0], self._groups)}
        return _layout([[*factors]], factors, covariates, self._responses, self._transforms)

    def _fixed(self, places: list[Place]) -> list[dict[int, float]]:
        """Turn each place into values of the predictors that it sets, by their positions."""
        _check_size(len(places) * len(self._groups) * len(self._responses))
        table, columns = (
            Table(pd.DataFrame([at or {} for at in places]).rename(index=lambda row: row + 1)),
            {},
        )
        spelt = {name: given for given, name in self._given.items()}
        for j, name in enumerate(self._predictors):
            if name in table.columns:
                columns[j] = table.numbers(name)
            elif name in spelt and self._transforms[name].column in table.columns:
                transform = Transform.read(table, spelt[name])
                assert transform is not None
                columns[j] = transform(transform.original)
        return [{j: float(x[row]) for j, x in columns.items()} for row in range(len(places))]

    def _names(self) -> list[str]:
        """Name the coefficients."""
        terms = ["(Intercept)", *self._predictors][not self._intercept :]
        parts = itertools.product(self._responses, terms, self._groups)
        return [label((y, group, term)[len(self._responses) == 1 :]) for y, term, group in parts]


class Rdd(_Regressions):
    """Without a column of groups, the regions are called ``group``."""

    def __init__(self, data: pd.DataFrame, arguments: dict[str, Any]) -> None:
        data = self._read(data, arguments, "pretest", "posttest", "score")
        super().__init__(checked(covary.rdd, data, **arguments), data)
        self._design, self._model = self.fit._design, self.fit._model
        self._responses, self._predictors = self.fit.posttest, self.fit.pretest
        name = self._design.group or "group"
        while self._design.group is None and name in data:
            name += "_"
        self._groups = self._design.groups.rename(name)
        self._lines = Lines.of_groups(self._model)

    def anova(self) -> pd.DataFrame:  # type: ignore[override]  # it takes no options
        if self._design.se == "robust":
            warn(report.NOT_ROBUST)
        return tables.tests(self._design, self._model)

    def _codes(self) -> Ints:
        design, values = self._design, self._numbers(self._design.names)
        if design.group is None:
            codes = design.region_groups[design.rule.regions(values[:, design.axis])[0]]
        else:
            codes = self._groups.get_indexer(self.data[design.group].astype(object))
        lost = np.isnan(values).any(axis=1)
        if design.cluster is not None:
            lost |= Table(self.data).labels(design.cluster, sort=False).codes < 0
        return np.where(lost, -1, codes)

    def grid(self, places: list[Place], se: ErrorKind | None = None) -> Grid:
        model, fixed = self._model, self._fixed(places)
        points = np.array([model.conditional_mean(place)[0] for place in fixed])
        grid = self._estimate(np.c_[np.ones(len(points)), points], list(fixed[0]), se)
        note = "The other pretests follow their regression on those in at"
        return replace(grid, note=note) if 0 < len(fixed[0]) < model.p else grid

    def _estimate(self, rows: Floats, known: list[int], se: ErrorKind | None) -> Grid:
        """Apply weights on the intercept and slopes, allowing for pretests that are not known."""
        model, cells = self._model, self._groups.to_frame(index=False)
        value, given = self._lines.combine(rows)
        if robust.chosen(self._design, se) == "robust":
            covariance, df = RobustLines(self._design, model, len(value)).combine(rows, known)
            return Grid(cells=cells, value=value, covariance=covariance, df=df, method="robust")
        added, errors = from_pretests(model, known, rows[:, 1:]), Errors(model)

        def pooled(weights: Floats) -> float:
            parts = (weights * (given @ weights)).reshape(-1, len(cells)).sum(axis=0)
            more = np.array([weights @ added @ weights])
            return float(errors.satterthwaite(parts[:, None], more)[1][0])

        covariance = given + added
        return Grid(
            cells=cells, value=value, covariance=covariance, df=pooled, method="satterthwaite"
        )

    def _coefficients(self, se: ErrorKind | None = None) -> Coefficients:
        grid = self._estimate(np.eye(1 + self._model.p), list(range(self._model.p)), se)
        df = np.array(list(map(grid.df, np.eye(len(grid.value)))))
        return self._names(), grid.value, grid.covariance, df

    def _parameters(self) -> int:
        return self._model.parameters + self._model.p * (self._model.p + 3) // 2


class ClassifyRegress(_Regressions):
    """Its fitted values and means are those of each population's own regression."""

    def __init__(self, data: pd.DataFrame, arguments: dict[str, Any]) -> None:
        data = self._read(data, arguments, "response", "predictors")
        super().__init__(checked(covary.classify_regress, data, **arguments), data)
        fit, fits = self.fit, self.fit._model.regressions
        self._responses, self._predictors = [fit.response], fit.predictors
        self._groups, self._intercept = fit.populations, fit.intercept
        self._lines, self._df = Lines.of_populations(fits), fits.df

    def _codes(self) -> Ints:
        design, codes = self.fit._design, np.full(len(self.data), -1)
        codes[self.data.index.get_indexer(design.index)] = design.codes
        return codes

    def grid(self, places: list[Place]) -> Grid:
        means = self.fit._model.discriminant.centre
        rows = [[1, *(dict(enumerate(means)) | place).values()] for place in self._fixed(places)]
        value, covariance = self._lines.combine(np.array(rows))
        cells = self._groups.to_frame(index=False)
        return Grid(cells=cells, value=value, covariance=covariance, df=lambda _: self._df)

    def _coefficients(self) -> Coefficients:
        rows = np.eye(1 + len(self._predictors))[not self._intercept :]
        value, covariance = self._lines.combine(rows)
        return self._names(), value, covariance, np.full(len(value), self._df)

    def _parameters(self) -> int:
        p, groups = len(self._predictors), len(self._groups)
        return groups * (2 * p + self._intercept) + p * (p + 1) // 2 + 1


MODELS: dict[str, Callable[[pd.DataFrame, dict[str, Any]], Model]] = {
    "ancova": Ancova,
    "rdd": Rdd,
    "classify_regress": ClassifyRegress,
}
