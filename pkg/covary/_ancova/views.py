"""What the plots show, as numbers: lines, a difference of two of them, and residuals."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from covary._ancova import parallel
from covary._ancova.contrasts import Comparisons
from covary._ancova.formula import Term, label
from covary._ancova.grid import ReferenceGrid
from covary._ancova.inference import ErrorKind, Inference
from covary._ancova.model import Model
from covary._errors import DesignError, option
from covary._output.intervals import t_columns
from covary._typing import Floats

_STEPS = 200  # along a covariate, to draw a band


class Line(NamedTuple):
    """A treatment's or a stratum's regression, and the points about it."""

    name: str
    x: Floats
    y: Floats
    slope: float
    intercept: float


def lines(inference: Inference, j: int, by: Any) -> list[Line]:
    """Return each treatment's line through its adjusted mean, with its rows' residuals added."""
    design, x = inference.design, inference.design.covariates[j]
    own = design.separate_by
    grid = inference.means(by or own or None)
    names, means = _index(grid, tuple(grid.labels)), grid.each()[0]
    rises = np.full(len(means), inference.slopes([(design.lowest(j), j)]).each()[0][0])
    if own:
        if not set(own) <= set(grid.labels):
            raise DesignError(f"The slopes differ by {label(own)!r}, so by= must include it.")
        found = parallel.slopes(inference, j, "full", None)
        rises = found.each()[0][_index(found, own).get_indexer(_index(grid, own))]
    values, residuals = x.original, inference.model.residuals()
    columns = [design.trial.labels[name] for name in grid.labels]
    rows = names.get_indexer(pd.MultiIndex.from_arrays([c.levels[c.codes] for c in columns]))
    rows[np.isnan(values + residuals)] = -1
    starts = means - rises * inference.reference()[x.name]
    if not np.isfinite(starts).any():
        raise DesignError(f"No line along {x.name!r} can be estimated. See the fit's warnings.")
    return [
        Line(label(name), values[rows == k], (a + b * values + residuals)[rows == k], b, a)
        for k, (name, b, a) in enumerate(zip(names, rises, starts, strict=True))
        if np.isfinite(a) and (rows == k).any()
    ]


def _index(grid: ReferenceGrid, by: Term) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([grid.labels[name] for name in by])


def difference(
    inference: Inference, j: int, by: Any, between: Any, se: ErrorKind
) -> tuple[str, pd.DataFrame, list[tuple[float, float]]]:
    """Follow a difference of two treatments over the range of a covariate (Johnson and Neyman).

    Return its name, its pointwise 95% intervals by the covariate's value, and the stretches in
    which they exclude zero.
    """
    design, x = inference.design, inference.design.covariates[j]
    by = by or design.separate_by or None
    low, high = float(np.nanmin(x.original)), float(np.nanmax(x.original))
    grid = inference.means_along(by, [{x.name: low}, {x.name: high}], se)
    means = inference.means(by)
    if between is None and len(means.value) == 2:
        between = list(zip(*means.labels.values(), strict=True))[::-1]
    if isinstance(between, str) or not hasattr(between, "__len__") or len(between) != 2:
        example = option("between", ["B", "A"])
        raise DesignError(f"Name the two treatments to compare, as in {example}.")
    keys = [tuple(key) if isinstance(key, list) else key for key in between]
    first, second = Comparisons(means, {k: {key: 1} for k, key in enumerate(keys)}, None).weights
    if not (contrast := first - second).any():
        raise DesignError("between= needs two different treatments.")

    def band(values: Floats) -> dict[str, Floats]:
        share = (np.atleast_1d(values) - low) / (high - low)
        return t_columns(*grid.weighted(np.kron(np.c_[1 - share, share], contrast)), 0.95)

    def clearance(values: Floats) -> Floats:
        found = band(values)
        return np.maximum(found["conf_low"], -found["conf_high"])

    values = np.linspace(low, high, _STEPS + 1)
    clear = clearance(values) > 0
    edges = [
        scipy.optimize.brentq(lambda value: clearance(value)[0], *values[k : k + 2])
        for k in np.flatnonzero(np.diff(clear))
    ]
    stretches = list(pairwise([low, *edges, high]))[1 - int(clear[0]) :: 2]
    name = f"{means.names[first.argmax()]} - {means.names[second.argmax()]}"
    return name, pd.DataFrame(band(values), values), stretches


def partial_residuals(inference: Inference, j: int) -> list[Line]:
    """Return the line of each stratum that has a slope on covariate j.

    The points are the parts of the covariate and of the response that lie in the stratum. The
    response is net of the treatments and of the other covariates. Both keep their means.
    """
    design, model, y = inference.design, inference.model, inference.design.response
    data = np.array([v.original for v in (y, *design.covariates)])
    complete = design.complete
    centres = data[:, complete].mean(axis=1, keepdims=True)
    data[0] -= y.scale * np.sum(model.term_effects(0), axis=0)
    data = data[:, complete] - data[:, complete].mean(axis=1, keepdims=True)
    table = inference.slopes(design.slope_rows).each()[0].reshape(len(design.covariates), -1)
    found = []
    for s in np.flatnonzero(~np.isnan(table[j])):
        rest = points = data
        # Sweep out the strata from the coarsest down to this one. A finer one averages out.
        for k in reversed(range(1 if design.spec.pooled else len(design.strata))):
            if k == s or not design.inside[s, k]:
                blocks = design.strata[k].factor.take(complete)
                points = blocks.means(rest)
                if k == s:
                    break
                rest = rest - points[:, blocks.codes]
        others = np.where(np.arange(len(table)) == j, 0, np.nan_to_num(table[:, s]))
        net = points[0] - others @ points[1:] + centres[0]
        name, x = design.slope_strata[s], points[1 + j] + centres[1 + j]
        name += " (blocks)" if s and name == "within" else ""
        found.append(Line(name, x, net, table[j, s], net.mean() - table[j, s] * x.mean()))
    return found


def residuals(model: Model) -> tuple[Floats, Floats, Floats, float]:
    """Return the residuals in order, their fitted values and normal quantiles, and their SD."""
    values = model.residuals()
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    quantiles = scipy.special.ndtri((np.arange(len(order)) + 0.625) / (len(order) + 0.25))
    fitted = model.design.response.original - values
    return values[order], fitted[order], quantiles, float(np.nanstd(values))
