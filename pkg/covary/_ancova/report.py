"""The sections of a fit's report. `finding` and `methods` write its first and last paragraphs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from covary._ancova import tables
from covary._ancova.design import Design
from covary._ancova.finding import finding
from covary._ancova.formula import label
from covary._ancova.inference import Inference
from covary._ancova.methods import methods
from covary._ancova.results import OF_CONTRASTS, OF_MEANS, Means, Results
from covary._ancova.strata import confounded
from covary._ancova.trial import Trial
from covary._errors import AS_FLAGS, CovaryError, DesignError, counted
from covary._input.table import describe_left_out
from covary._limits import (
    MOST_COLUMNS_REFITTED,
    MOST_PAIRS_UNASKED,
    MOST_ROWS_REFITTED,
)
from covary._output import prose
from covary._output.report import Data, Item, Plot, Report, Section, Sheet, noted
from covary._output.summary import MOST_ROWS, Doubt, Part

OPTIONS = ("by", *OF_MEANS, *OF_CONTRASTS, "back_transform", "letters")
_MOST_PLOTS = 3


def report(fit: Any, **options: Any) -> Report:
    """Report the finding, the design, the means, the tests, the checks and the rest."""
    results = Results(fit, options)
    design, intervals = results.design, f"with {prose.percent(results.level)} intervals"
    sections = [
        Section("Finding", [finding(results)]),
        Section("Warnings", fit.warnings),
        Section("Design", _design(design, fit.left_out)),
        Section("Model", [_model(design)]),
        Section(
            f"Adjusted means, {intervals}",
            [*results.refusals, *(x for means in results.main for x in _means(results, means))],
            [x for means in results.other for x in _means(results, means)],
        ),
        _differences(results),
        Section("Tests of treatment terms", [] if results.tests is None else _noted(results.tests)),
        Section("Table by strata", detail=_strata(results)),
        _checks(results),
    ]
    if design.covariates:
        sections += [
            _gain(results),
            Section("Slopes", detail=_slopes(results)),
            Section("Balance of the covariates", detail=noted(fit.balance())),
        ]
    variances: list[Item] = [*_components(results.inference)]
    if design.random_terms:
        variances.append(Sheet("Random effects", partial(fit.random_effects, level=results.level)))
    sections.append(Section("Variance components", detail=variances))
    title = f"Analysis of {'co' * bool(design.covariates)}variance of {design.response.name}"
    return Report(title, sections, methods(results), _data(design.trial))


def _data(trial: Trial) -> Data:
    """Return the columns as they were given, since a logarithm's last digit varies by machine."""
    given = {name: part.original[trial.rows] for name, part in trial.transforms.items()}
    return {**trial.numbers, **given, **trial.labels}


def _means(results: Results, means: Means) -> list[Item]:
    """Show a table of means. A long one is ranked, since only its start may be printed."""
    design, by, table = results.design, prose.joined(means.by), means.shown
    if len(table) > MOST_ROWS and "within" not in results.options:
        table = table.sort_values("estimate", ascending=False, kind="stable")
        table.attrs["note"] = f"The highest is first. {table.attrs['note']}"
    items: list[Item] = [*_noted(table, f"Means by {by}")]
    if transform := results.transform:
        plain = table.iloc[:, : means.table.shape[1]].copy()
        plain.attrs["note"] = f"On the scale of {transform.column}."
        items += noted(transform.back(plain), f"Back-transformed means by {by}")

    def draw() -> Any:
        from covary._plots import ancova

        return ancova.means(means.table, design.response.name, None, results.level)

    caption = f"Adjusted means by {by}. Intervals can overlap even if their means clearly differ."
    return [*items, *[Plot(caption, draw)] * (means in results.main)]


def _strata(results: Results) -> list[Part]:
    try:
        table = results.fit.stratum_anova()
    except DesignError:  # the design is not orthogonal
        return []
    caution = " Its tests are not robust: they assume equal variances." * results.robust
    if results.inference.model.solution.chart.singular:
        caution += " The model has a variance on the boundary, so its own tests may differ."
    table.attrs["note"] = (table.attrs["note"] + caution).strip()
    return noted(table)


def _gain(results: Results) -> Section:
    """Give the gain in replicates, and as detail the unadjusted means."""
    heading, fit = "What the covariates bought", results.fit
    columns = len(results.inference.model.solution.coefficients)
    if not results.main or fit.nobs > MOST_ROWS_REFITTED or columns > MOST_COLUMNS_REFITTED:
        how = "--table covariate-gain" if AS_FLAGS.get() else "The fit's covariate_gain()"
        return Section(heading, detail=[f"Left out, since the trial is large. {how} gives it."])
    try:
        table = fit.covariate_gain(results.main[0].by, **results.given("se"))
    except CovaryError as error:
        return Section(heading, detail=[f"This could not be found. {error}"])
    note, _, gain = table.attrs["note"].partition(". ")
    table.attrs["note"] = f"{note.removesuffix('.')}."
    detail = noted(table) if len(table) <= MOST_ROWS else [Sheet("Unadjusted means", table.copy)]
    return Section(heading, [gain] * bool(gain), detail)


def _checks(results: Results) -> Section:
    design, fit = results.design, results.fit
    verdicts = [Doubt(x) if x.doubtful else str(x) for x in results.checks]
    caption = "The residuals. Look for a funnel or a curve, and for points far from the line."
    plots = [Plot(caption, partial(fit.plot, "residuals"))]
    kinds = zip(design.covariates, design.trial.categorical, design.slopes.T, strict=True)
    names = [x.name for x, categorical, slopes in kinds if slopes.any() and not categorical]
    if results.main and len(results.main[0].table) <= MOST_ROWS:
        by = list(design.separate_by) or results.main[0].by
        slopes = "its fitted slope" if design.separate else "the slope that they are taken to share"
        plots += [
            Plot(
                f"Each treatment's line along {name}. Its points should follow {slopes}.",
                partial(fit.plot, "lines", by=by, covariate=name),
            )
            for name in names[:_MOST_PLOTS]
        ]
    return Section("Checks", verdicts, plots)


def _differences(results: Results) -> Section:
    """Show the comparisons that were asked for, or else the pairs of each short table."""
    level = f"{prose.percent(results.level)} intervals. "
    if results.contrasts is not None:
        return Section("Differences", _noted(results.contrasts, start=level))
    section = Section("Differences", brief := list[Item](), detail := list[Item]())
    for means in [*results.main, *results.other]:
        name = f"Differences by {prose.joined(means.by)}"
        count = len(means.table) * (len(means.table) - 1) // 2
        if count <= MOST_ROWS:
            few = count == 1 and means in results.main
            (brief if few else detail).extend(_noted(results.pairs(means), name, level))
        elif count <= MOST_PAIRS_UNASKED:
            detail.append(Sheet(name, partial(results.pairs, means)))
        else:
            how = "--contrasts" if AS_FLAGS.get() else "which='pairwise'"
            detail.append(f"{name}: the {count:,} pairs are given only on request, with {how}.")
    return section


def _model(design: Design) -> str:
    if not (design.strata[1:] or design.random_treatments or design.modelled):
        return "Least squares, since there are no random blocks."
    # It is exact if it has every slope that the joint model implies, even without balance.
    every = np.array_equal(design.slopes.T, [x.varies for x in design.covariates])
    exact = design.orthogonal and every and not confounded(design.trial, design.strata)
    exact = exact and not design.separate
    return f"{design.spec.description}. {design.reason}{' So this model is exact.' * exact}"


def _components(inference: Inference) -> list[Part]:
    if (model := inference.likelihood) is None:
        return [str(inference.failure)]
    table = tables.variance_components(inference, 0.95)
    table = table if inference.design.modelled else table.drop(columns=["variable", "other"])
    name = "Restricted log-likelihood" if model.method == "REML" else "Log-likelihood"
    note = f"{table.attrs['note']} {name} {model.loglik_path[-1]:.3f} ({model.method})."
    return [table.iloc[:, :-3], note]


def _noted(table: pd.DataFrame, name: str | None = None, start: str = "") -> list[Part]:
    table, gaps = table.copy(), bool(table.isna().any(axis=None))
    table.attrs["note"] = (
        start + table.attrs["note"] + " A dash marks what is not estimable." * gaps
    )
    return noted(table, name)


def _design(design: Design, left_out: Mapping[str, int]) -> list[Part]:
    trial, levels = design.trial, design.treatments.levels
    used = len(design.response.values[design.rows])
    sizes = ", ".join(f"{name} ({len(found):,} levels)" for name, found in levels.items())
    terms = f"; terms {' + '.join(map(label, trial.treatments))}" if len(levels) > 1 else ""
    parts: list[Part] = [
        f"{counted(used, 'row')} analysed. {describe_left_out(left_out)}",
        f"Treatments: {sizes}{terms}.",
    ]
    for s, stratum in reversed(list(enumerate(design.strata))[1:]):
        least, most = stratum.factor.counts.min(), stratum.factor.counts.max()
        size = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        links = "".join(
            f", {'nested in' if design.inside[k, s] else 'crossed with'} {other.name}"
            for k, other in enumerate(design.strata[s + 1 :], s + 1)
        )
        if stratum.whole_plot:
            links += f"; whole plots for {', '.join(map(str, stratum.whole_plot))}"
        size = f"{stratum.factor.size:,} levels, with {size} rows each"
        parts.append(f"Blocks: {stratum.name} ({size}){links}.")
    parts += [
        f"Fixed blocks: {stratum.name} ({stratum.factor.size:,} levels)."
        for stratum in reversed(design.fixed_blocks)
    ]
    if len(design.strata) == 1 and not design.fixed_blocks:
        parts.append("No blocks: completely randomised.")
    if design.random_treatments:
        parts.append(
            f"Random in the response alone: {', '.join(s.name for s in design.random_treatments)}."
        )
    if design.covariates:
        kinds = {name: f" ({len(levels)} categories)" for name, levels in trial.categories.items()}
        kinds |= dict.fromkeys(trial.dates, " (in days; a date counts from 1970-01-01)")
        described = (f"{x}{kinds.get(x, '')}" for x in trial.sources)
        parts.append(f"Covariates: {', '.join(described)}.")
    if design.separate:
        by = ", ".join(label(cells.term) for cells in design.separate)
        parts.append(f"Separate slopes: by {by}, so differences depend on the covariates' values.")
    if transform := trial.transforms.get(trial.response):
        parts.append(f"The response is transformed: tests and errors are of {transform.name}.")
    if design.spec.random_covariates:
        parts += [
            f"{name} is missing in {counted(count, 'row')}, whose other values are used."
            for name, count in trial.missing().items()
        ]
    return [*parts, *design.remarks]


def _slopes(results: Results) -> list[Part]:
    table = results.fit.slopes(level=results.level, **results.testing)
    parts = _noted(table, start=f"{prose.percent(results.level)} intervals. ")
    if results.design.spec.stratum_slopes:
        test = results.fit.equal_slopes(**results.testing).iloc[-1]
        if test["df_num"] and np.isnan(test["p_value"]):
            parts.append("Equal slopes in all strata: this cannot be tested with these errors.")
        elif test["df_num"]:
            verdict = (
                "The slopes differ, so the naive model, which has only one, would mislead."
                if test["p_value"] < 0.05
                else "No difference is clear, though with few blocks this test has little power."
            )
            parts.append(f"Equal slopes in all strata: {prose.f_test(test, 0.95)}. {verdict}")
    return parts
