"""The tidy frames of parameters, effects and tests."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from covary._errors import DesignError, check_level, listing, suggest
from covary._input.names import find_label
from covary._limits import MOST_EFFECTS, check_limit
from covary._output.intervals import t_columns
from covary._rdd import robust
from covary._rdd.assignment import finite_numbers
from covary._rdd.design import Design, ErrorKind
from covary._rdd.inference import Errors, LikelihoodRatio, curvature, likelihood_ratio
from covary._rdd.model import HYPOTHESES, Model

# A comparison: the group, its reference, and the values of the pretests that are fixed.
Comparison = tuple[int, int, dict[int, float]]


def estimates(
    design: Design, model: Model, level: float, se: ErrorKind | None = None
) -> pd.DataFrame:
    """Tabulate every parameter: the pretests' first, then each kind by group."""
    check_level(level)
    x, y, none = design.pretest, design.posttest, ("",)
    names = {
        "pretest mean": (x, none),
        "pretest covariance": (x, x),
        "mean": (y, none),
        "intercept": (y, none),
        "slope": (x, y),
        "residual covariance": (y, y),
        "posttest covariance": (y, y),
        "cross covariance": (x, y),
        "correlation": (x, y),
    }
    errors = _errors(design, model, se, len(model.slopes) * (design.p + 2))
    found = {(name, g): columns for name, g, columns in errors.parameters(level)}
    groups = list(zip(design.groups.tolist(), model.regression.tolist(), strict=True))
    labels, values = [], []
    for name, (rows, others) in names.items():
        cells = list(itertools.product(range(len(rows)), range(len(others))))
        cells = [(i, j) for i, j in cells if i <= j or rows is not others]
        positions = [i * len(others) + j for i, j in cells]
        for group, g in [("", None)] if (name, None) in found else groups:
            labels += [(name, group, rows[i], others[j]) for i, j in cells]
            values.append([column.ravel()[positions] for column in found[name, g].values()])
    numbers = dict(zip(found["pretest mean", None], np.hstack(values), strict=True))
    columns = ["parameter", "group", "variable", "other"]
    return pd.DataFrame(labels, columns=columns).assign(**numbers)


def effects(
    design: Design,
    model: Model,
    at: Any,
    reference: Hashable,
    level: float,
    se: ErrorKind | None = None,
) -> pd.DataFrame:
    """Tabulate differences between groups, for each posttest."""
    check_level(level)
    comparisons = compared(design, at, reference)
    errors = _errors(design, model, se, len(comparisons))
    points, found = [], []
    for group, base, fixed in comparisons:
        weights = np.zeros(len(model.slopes))
        weights[model.regression[group]] += 1
        weights[model.regression[base]] -= 1
        points.append(model.conditional_mean(fixed)[0])
        found.append(errors.at(weights, fixed))
    estimate, std_error, df = np.hstack(found)
    labels = {
        "posttest": list(design.posttest) * len(comparisons),
        "group": design.groups[[group for group, _, _ in comparisons]].repeat(design.q),
        "reference": design.groups[[base for _, base, _ in comparisons]].repeat(design.q),
    }
    # The prefix keeps a pretest named "estimate" or "group" apart from our own columns.
    where = [f"at_{name}" for name in design.pretest]
    parts = [
        pd.DataFrame(labels),
        pd.DataFrame(np.repeat(points, design.q, axis=0), columns=where),
        pd.DataFrame(t_columns(estimate, std_error, df, level, test=True)),
    ]
    return pd.concat(parts, axis=1)


def tests(design: Design, model: Model) -> pd.DataFrame:
    """Tabulate the test of each hypothesis that the model does not already assume."""
    stricter = HYPOTHESES[: HYPOTHESES.index(model.hypothesis) if model.hypothesis else None]
    rows = [(h, *likelihood_ratio(model, Model.of(design.moments, design.p, h))) for h in stricter]
    return pd.DataFrame(rows, columns=["hypothesis", *LikelihoodRatio._fields])


def linearity(design: Design) -> pd.DataFrame:
    """Tabulate the tests of curvature, by group and posttest."""
    labels = {
        "group": design.groups.repeat(design.q),
        "posttest": list(design.posttest) * len(design.groups),
    }
    columns = ("statistic", "df_num", "df_den", "p_value")
    found = robust.curvature(design) if design.se == "robust" else curvature(design)
    return pd.DataFrame(labels | dict(zip(columns, found.T, strict=True)))


def _errors(
    design: Design, model: Model, se: ErrorKind | None, count: int
) -> Errors | robust.RobustErrors:
    if robust.chosen(design, se) == "robust":
        return robust.RobustErrors(design, model, count)
    return Errors(model)


def compared(design: Design, at: Any, reference: Hashable) -> list[Comparison]:
    """List the comparisons that a table of effects makes."""
    labels = design.groups.tolist()
    if (base := 0 if reference is None else find_label(reference, labels)) is None:
        raise DesignError(f"There is no group {reference!r}. {suggest(reference, labels)}")
    if isinstance(at, str) and at == "cutoff":
        if design.rule is None:
            raise DesignError(
                "This fit has no cutoffs. Fit it with cutoffs, or give at a value of the pretest."
            )
        sides = itertools.pairwise(design.region_groups.tolist())
        ordered = [sorted(pair, key=lambda g: (g != base, g)) for pair in sides]
        return [
            (second, first, {design.axis: cutoff})
            for (first, second), cutoff in zip(ordered, design.rule.cutoffs, strict=True)
            if first != second
        ]
    others = [group for group in range(len(labels)) if group != base]
    return [(group, base, fixed) for fixed in _points(design, at) for group in others]


def _points(design: Design, at: Any) -> list[dict[int, float]]:
    if at is None:
        return [{}]
    if isinstance(at, str):
        raise DesignError(f"at cannot be {at!r}. Use 'cutoff', or values of the pretest.")
    if isinstance(at, pd.Series) and set(at.index) <= set(design.pretest):
        at = at.to_dict()
    if not isinstance(at, Mapping | pd.DataFrame):
        if design.p > 1 and not (design.rule and np.isscalar(at)):
            raise DesignError(
                f"With several pretests, at must say which of {listing(design.pretest)} it "
                f"fixes, as in {{{design.pretest[0]!r}: 0}}."
            )
        at = {design.pretest[design.axis]: at}
    fixed = {}
    for name, values in at.items():
        if name not in design.pretest:
            raise DesignError(f"at names {name!r}, not a pretest. {suggest(name, design.pretest)}")
        fixed[design.pretest.index(name)] = finite_numbers("at", values)
    lengths = {len(values) for values in fixed.values()} - {1}
    if len(lengths) > 1:
        raise DesignError("The lists in at differ in length. Give each pretest one value a point.")
    count = max(lengths, default=1) * (len(design.groups) - 1)
    remedy = "Was a whole column given? An effect is linear, so a few values describe it."
    check_limit(count, MOST_EFFECTS, f"at asks for {count:,} comparisons", remedy)
    rows = zip(*np.broadcast_arrays(*fixed.values()), strict=True)
    return [dict(zip(fixed, row, strict=True)) for row in rows] or [{}]
