"""The summary's checks of the assumptions. They flag, and change nothing."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from covary._ancova import parallel, robust
from covary._ancova.balance import Balance
from covary._ancova.cautions import assumed, biased
from covary._ancova.covariates import varied
from covary._ancova.design import Design
from covary._ancova.formula import factors, label, quoted
from covary._ancova.inference import Inference
from covary._ancova.model import Model, regressors
from covary._ancova.residuals import Residuals
from covary._errors import AS_FLAGS, CovaryError, listing, option
from covary._input.table import FILE_ROW
from covary._mixed import Columns
from covary._output import prose
from covary._typing import Ints

LEVEL = 0.01  # of each of seven tests, so that under one sound trial in ten fails any
_USUAL = 0.05  # below which the rest of a report calls a result clear
_FEWEST_DF = 3
_FEW_CLUSTERS = 10


class Check(NamedTuple):
    """What was checked, whether it is in doubt, and a verdict that says what to do if so."""

    name: str
    doubtful: bool
    verdict: str

    def __str__(self) -> str:
        return f"{self.name}{', in doubt' * int(self.doubtful)}: {self.verdict}"


def checks(inference: Inference, balance: Balance, *, robust_errors: bool = False) -> list[Check]:
    """Make every check that applies to a fit. With robust errors, variances may be unequal."""
    design, found = inference.design, []
    if design.covariates:
        model = parallel.univariate(inference)
        found += [_balance(design, balance), _parallel(design, model), _curvature(design, model)]
        if found[1].doubtful:  # so that one fault is not reported as three
            design = replace(design, separate=design.treatments.cells)
    residuals = Residuals.of(design)
    if residuals is None or residuals.df < _FEWEST_DF or not residuals.values.any():
        why = "too few degrees of freedom" if residuals else "the trial is too large"
        return found + [Check(x, False, f"Not checked: {why}.") for x in ("Variances", "Outliers")]
    found.append(_variances(inference, residuals, robust_errors))
    outliers = _outliers(design, residuals)
    if outliers.doubtful and any(check.doubtful for check in found):
        first = f"{outliers.verdict} Do this first: a wrong value can raise the other doubts."
        return [outliers._replace(verdict=first), *found]
    return [*found, outliers]


def table(found: Sequence[Check]) -> pd.DataFrame:
    """Tabulate some checks."""
    return pd.DataFrame(found, columns=["check", "doubtful", "verdict"])


def _least(p_values: Mapping[Hashable, float]) -> tuple[Hashable, float]:
    """Return the clearest of some tests, with Bonferroni's correction; NaN if there is none."""
    made = {name: p for name, p in p_values.items() if not np.isnan(p)}
    name = min(made, key=made.__getitem__, default=None)
    return name, min(made[name] * len(made), 1) if made else np.nan


def _p(value: float) -> str:
    return prose.p_value(value, 1 - (LEVEL if value < 2 * LEVEL else _USUAL))


def _passed(name: str, p: float, what: str) -> Check:
    if np.isnan(p):
        return Check(name, False, "Cannot be tested.")
    if p < _USUAL:
        short = f"but a check fails only at {prose.percent(LEVEL)}"
        return Check(name, False, f"Some sign of {what} ({_p(p)}), {short}.")
    return Check(name, False, f"No clear {what.removeprefix('a ')} ({_p(p)}).")


def _balance(design: Design, balance: Balance) -> Check:
    name, p = _least({x: test.p_value for x, test in balance.tests.items()})
    own = listing(dict.fromkeys(map(design.trial.source, design.affected)))
    done = f" Each treatment has its own mean of {own}." * bool(own and design.modelled)
    if doubtful := biased(design, balance):
        done = f" {assumed(design)}"
    if not balance.differing:
        untested = [x for x, test in balance.tests.items() if np.isnan(test.p_value)]
        done += f" {listing(untested)} cannot be tested." * bool(untested and not np.isnan(p))
        return Check("Balance", False, _passed("Balance", p, "imbalance").verdict + done)
    done = done or " This model takes the covariates as given."
    if not p < LEVEL:
        sign = f"Some sign that the treatments differ in {name!r} ({_p(p)})."
        return Check("Balance", doubtful, sign + done)
    return Check(
        "Balance",
        True,
        f"The treatments differ in {name!r} ({_p(p)}), so they are compared at values that some "
        f"rarely have.{done} If they caused the difference, adjusting removes part of their "
        f"effect: for all of it, leave {name!r} out of covariates.",
    )


def _parallel(design: Design, model: Model | None) -> Check:
    tests = parallel.tests(model, "full", None)[0]
    tests.pop("(all)", None)
    name, p = _least({x: test.p_value for x, test in tests.items()})
    if design.separate:
        by = listing(label(cells.term) for cells in design.separate)
        test = "" if np.isnan(p) else f" (test of one slope, {_p(p)})"
        own = [set(cells.term) for cells in design.separate]
        rest = any(set(cells.term) not in own for cells in design.treatments.cells)
        test += "; otherwise they are taken as parallel, unchecked" * rest
        return Check("Parallel slopes", False, f"Not assumed: they differ by {by}{test}.")
    if not p < LEVEL:
        return _passed("Parallel slopes", p, "a difference between treatments")
    terms = " + ".join(":".join(map(quoted, cells.term)) for cells in design.treatments.cells)
    return Check(
        "Parallel slopes",
        True,
        f"The slope on {name!r} differs between treatments ({_p(p)}), so their differences depend "
        f"on it. Refit with {option('separate_slopes', terms)}, and compare them at the values "
        "that matter.",
    )


def _curvature(design: Design, model: Model | None) -> Check:
    found = {}
    if model:
        for j, x in enumerate(model.design.covariates):
            if model.design.slopes[:, j].any() and varied(x.values[model.rows]):
                found[x.name] = _square(model, j)
    name, p = _least({x: test[0] for x, test in found.items()})
    if not p < LEVEL:
        return _passed("Curvature", p, "a bend in the regression")
    trial, remedy = design.trial, "add a column of its squares to covariates"
    if found[name][1] and _has_log(design, name):
        names = [f"log({quoted(x)})" if x == name else str(x) for x in trial.sources]
        logged = option("covariates", names if names[1:] else names[0])
        if trial.categories:  # R's factor() would be lost in a list of them all
            logged = f"{f'log({quoted(name)})'!r} in its place"
        remedy = f"try {logged}, or {remedy}"
    advice = f"If the plot of the lines shows that a few rows are not the cause, {remedy}."
    return Check("Curvature", True, f"The regression on {name!r} bends ({_p(p)}). {advice}")


def _square(model: Model, j: int) -> tuple[float, bool]:
    """Test the square of covariate j as a regressor. Also say if the curve levels off."""
    design, extra = model.design, [Columns(0, 0, values=model.design.covariates[j].values ** 2)]
    try:
        wider = Model.fit(
            design, model.variables, regressors(design), model.rows, restricted=True, extra=extra
        )
    except CovaryError:  # it is among the covariates already, or leaves no degrees of freedom
        return np.nan, False
    inference = Inference(wider)
    weights = np.eye(1, len(wider.solution.coefficients), wider.regressor_columns[0, 0] - 1)
    bend = inference.combinations({}, weights, weights[:, :0], "full", None)
    slope = inference.slopes([(design.lowest(j), j)])
    return bend.test(np.eye(1)).p_value, bool(bend.value[0] * slope.value[0] < 0)


def _has_log(design: Design, name: Hashable) -> bool:
    """Whether a variable has a logarithm, and a range over which that is not nearly straight."""
    trial, values = design.trial, design.trial.numbers[name]
    plain = name not in [*trial.transforms, *trial.dates]
    return plain and bool(0 < np.nanmin(values) < np.nanmax(values) / 2)


def _variances(inference: Inference, residuals: Residuals, robust_errors: bool) -> Check:
    design, y = inference.design, inference.design.response
    tests = {
        x: residuals.bartlett(design.trial.factor((x,))) for x in factors(design.trial.treatments)
    }
    name, p = _least({x: test[0] for x, test in tests.items()})
    fanning, found, remedies = residuals.fanning(), [], []
    if p < LEVEL:
        levels, spread = design.trial.labels[name].levels, y.scale * tests[name][1]
        ends = (
            f"{prose.size(spread[k])} in {listing(levels[[k]])}"
            for k in (np.nanargmin(spread), np.nanargmax(spread))
        )
        found.append(f"The residual SD differs by {name!r}, from {' to '.join(ends)} ({_p(p)}).")
    if fanning < LEVEL:
        found.append(f"The spread rises with the fitted value ({_p(fanning)}).")
        if _has_log(design, y.name):
            remedies.append(f"try {option('response', f'log({quoted(y.name)})')}")
    if not found:
        return _passed("Variances", _least({0: p, 1: fanning})[1], "inequality")
    if robust_errors:
        return Check("Variances", False, f"{' '.join(found)} The robust errors allow for that.")
    remedies += filter(None, [_robust_remedy(inference.model)])
    remedy = ", or ".join(remedies) or "transform the response, as this fit has no robust ones"
    return Check("Variances", True, f"{' '.join(found)} The errors may be wrong: {remedy}.")


def _robust_remedy(model: Model) -> str:
    """Advise robust errors, with what they would need or why they may disappoint."""
    use = f"use {option('se', 'robust')}"
    if needs := robust.obstacle(model):
        return f"{use}, with {needs[1]}" if needs[1] else ""
    sizes = [term.factor.size for term in model.solution.problem.model.random]
    if (clusters := min(sizes, default=_FEW_CLUSTERS)) < _FEW_CLUSTERS:
        use += f", though with only {clusters} blocks its intervals are wide, and a test may fail"
    return use


def _outliers(design: Design, residuals: Residuals) -> Check:
    # The second weights give DFFITS squared: how far a row moves any estimate, in standard errors.
    pull = 1 / residuals.left - 1
    (far, outlying), (strong, influential) = (
        residuals.extreme(w, LEVEL) for w in (0 * pull + 1, pull)
    )
    moves = pull[influential] * residuals.squared_t()[influential] > 1
    influential = influential[moves & ~np.isin(influential, outlying)]
    if not (len(outlying) or len(influential)):
        return Check("Outliers", False, "No row is clearly outlying or influential.")
    index, data = design.trial.index, "data"
    if not index.is_unique:  # a label would name, and drop, other rows too
        index, data = pd.RangeIndex(len(index)), "data.reset_index(drop=True)"
    labels = index[design.trial.rows][residuals.rows]

    def named(rows: Ints) -> str:
        found = listing(labels[np.sort(rows[:5])].tolist()) + " and more" * (len(rows) > 5)
        return f"row{'s' * (len(rows) > 1)} {found}{', counting from 0' * (data != 'data')}"

    parts = [f"Far from the fit: {named(outlying)} ({_p(far)})."] * bool(len(outlying))
    parts += [f"Pulling the estimates: {named(influential)} ({_p(strong)})."] * bool(
        len(influential)
    )
    chosen = labels[np.sort(np.r_[outlying[:5], influential[:5]])]
    drop = (chosen.astype(str) if chosen.dtype.kind in "mM" else chosen).tolist()
    how = f"{data}.drop(index={drop})"
    if AS_FLAGS.get():
        how = (
            option("skip", drop) if labels.name == FILE_ROW else f"leaving out row {listing(drop)}"
        )
    advice = f"Check the records, and see whether {how} changes the conclusion."
    return Check("Outliers", True, f"{' '.join(parts)} {advice} No row was dropped.")
