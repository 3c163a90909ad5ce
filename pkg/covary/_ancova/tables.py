"""The tables of a fit, in the user's units and with the user's labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import chain, compress
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import scipy  # loads each submodule on first use

from covary._ancova import classical, parallel, precision
from covary._ancova.balance import Balance
from covary._ancova.contrasts import Adjustment, Comparisons, families
from covary._ancova.design import Design
from covary._ancova.formula import Term, factors, label
from covary._ancova.grid import METHODS, FTest, ReferenceGrid
from covary._ancova.inference import DfMethod, ErrorKind, Inference, TestErrorKind
from covary._ancova.letters import RUNS, display
from covary._ancova.transforms import Transform
from covary._errors import DesignError, check_choice, listing, warn
from covary._limits import MOST_MEANS
from covary._mixed.solvers import EM_GAVE_WAY
from covary._output import prose
from covary._output.intervals import t_columns

LetterTest = Literal["tukey", "holm", "none"]


def frame(labels: Mapping[Hashable, Any], columns: Mapping[str, Any], note: str) -> pd.DataFrame:
    """Put label columns before the figures. A label named like a figure gains underscores."""
    named = {}
    for name, values in labels.items():
        key = name
        while key in columns or (key != name and key in labels):
            key = f"{key}_"
        named[key] = values
    table = pd.DataFrame(named | dict(columns.items()))
    table.attrs["note"] = note
    return table


def means(
    grid: ReferenceGrid,
    level: float,
    design: Design | None = None,
    transform: Transform | None = None,
) -> pd.DataFrame:
    """Tabulate a grid, with intervals. Given the design, the note has the SED and the LSD.

    Given a `transform`, the table is on the original scale. The SED and the LSD never are.
    """
    columns, notes = t_columns(*grid.each(), level), [grid.note]
    if (columns["df"] < 0.99).any():
        notes.append("With under one degree of freedom, the data hardly limit an estimate's error.")
    if design:
        found = precision.differences(grid, design, ~np.isnan(columns["std_error"]), level)
        notes += [f"In {transform.name}:", *found] if transform and found else found
    table = frame(grid.labels, columns, " ".join(notes))
    return transform.back(table) if transform else table


def split(inference: Inference, by: Any, within: Any) -> tuple[Term, Term]:
    """Read `by` and `within`. Return the factors of their grid, and those of `within` alone."""
    treatments = inference.design.treatments
    outer = treatments.named("within", within)
    return factors([outer, treatments.named("by", by) or tuple(treatments.levels)]), outer


def contrasts(
    grid: ReferenceGrid,
    which: Any,
    control: Any,
    adjust: Adjustment | None,
    level: float,
    within: Term = (),
    transform: Transform | None = None,
) -> pd.DataFrame:
    """Tabulate comparisons in a grid, or in each level of its first factors, `within`."""
    comparisons = Comparisons(grid, which, control, within, transform.sign if transform else "-")
    adjust = comparisons.adjustment(adjust)
    notes = [grid.note, f"Adjustment for multiplicity: {adjust.capitalize()}.", *comparisons.notes]
    starts = [family.rows[0] for family in comparisons.families]
    rows = np.repeat(starts, list(map(len, comparisons.names)))
    columns = {"contrast": list(chain(*comparisons.names)), **comparisons.table(adjust, level)}
    table = frame({name: grid.labels[name][rows] for name in within}, columns, " ".join(notes))
    table.attrs["_adjust"], paired = adjust, comparisons.pairs is not None
    return transform.back(table, differences=True, pairs=paired) if transform else table


def letters(
    grid: ReferenceGrid,
    design: Design,
    adjust: LetterTest,
    level: float,
    within: Term = (),
    transform: Transform | None = None,
) -> pd.DataFrame:
    """Tabulate a grid, with letters that the means share unless they clearly differ."""
    check_choice("adjust", adjust, get_args(LetterTest))
    table = means(grid, level, design, transform)
    comparisons = Comparisons(grid, "pairwise", None, within)
    assert comparisons.pairs is not None
    differ = np.zeros((len(table), len(table)), dtype=bool)
    differ[comparisons.pairs] = comparisons.table(adjust, level)["p_value"] < 1 - level
    differ |= differ.T
    marks, known = np.full(len(table), "", dtype=object), table["std_error"].notna().to_numpy()
    for family in families(grid, within):
        if len(rows := family.rows[known[family.rows]]):
            rows = rows[np.argsort(-grid.value[rows], kind="stable")]
            marks[rows] = display(~differ[np.ix_(rows, rows)])
    test = "unadjusted t tests" if adjust == "none" else f"{adjust.capitalize()}'s method"
    how = f"at the {prose.percent(1 - level)} level, by {test}"
    notes = [
        table.attrs["note"],
        f"Means with no letter in common differ {how}.",
        "A shared letter does not show that two means are equal.",
        *["A mean with no error has no letters, and is not compared."] * (not known.all()),
        *[f"Compare letters only within a level of {label(within)!r}."] * bool(within),
        *[RUNS] * any("1" in mark for mark in marks),
    ]
    figures = dict(table.iloc[:, len(grid.labels) :].items()) | {"letters": marks.tolist()}
    return frame(grid.labels, figures, " ".join(notes))


def vcov(grid: ReferenceGrid) -> pd.DataFrame:
    """Label a grid's covariance matrix."""
    known = np.where(np.isnan(grid.each()[1]), np.nan, 1)
    index = pd.MultiIndex.from_arrays(list(grid.labels.values()), names=list(grid.labels))
    labels = index if index.nlevels > 1 else index.get_level_values(0)
    covariance = (grid.covariance + grid.covariance.T) / 2 * np.outer(known, known)
    table = pd.DataFrame(covariance, labels, labels.copy(deep=True))
    table.attrs["note"] = grid.note
    return table


def covariate_gain(inference: Inference, found: Balance, by: Any, se: ErrorKind) -> pd.DataFrame:
    """Tabulate the means with and without the covariates, and the replicates that they save."""
    labels, columns, note = precision.gain(inference, by, se)
    if found.differing:
        note += (
            f" But the treatments differ in {listing(found.differing)}. Unless that is chance, the "
            "two analyses estimate different things, and precision is no reason to prefer either."
        )
    return frame(labels, columns, note)


def stratum_anova(design: Design) -> pd.DataFrame:
    """Tabulate the classical analysis of variance."""
    lines, note = classical.analysis(design)
    strata, terms, df, sum_sq, errors = map(list, zip(*lines, strict=True))
    error_df, error_sq = np.transpose([(e.df, e.sum_sq) if e else (0, 0) for e in errors])
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_sq = np.where(df, np.divide(sum_sq, df), np.nan)
        statistic = np.where(error_df, mean_sq * error_df / error_sq, np.nan)
    columns = {"df": df, "sum_sq": sum_sq, "mean_sq": mean_sq, "statistic": statistic}
    columns["p_value"] = scipy.special.fdtrc(df, error_df, statistic)
    return frame({"stratum": strata, "term": terms}, columns, note)


def anova(inference: Inference, df: DfMethod | None, se: ErrorKind = "full") -> pd.DataFrame:
    """Test each treatment term, and all together if some are not fully estimable."""
    check_choice("se", se, get_args(TestErrorKind))
    treatments = inference.design.treatments
    names, tests, complete = [], [], True
    for term in treatments.terms:
        grid, hypothesis = inference.means(term, se=se, df=df), treatments.hypothesis(term)
        names.append(label(term))
        tests.append(grid.test(hypothesis))
        complete &= tests[-1].df_num == len(hypothesis)
    if (
        not complete
        and len(tests) > 1
        and treatments.count(factors(treatments.terms)) <= MOST_MEANS
    ):
        names.append("(all)")
        tests.append(inference.means(se=se, df=df).test(treatments.overall()))
    note = "" if complete else "Some contrasts are not estimable; df_num counts those that are."
    if inference.design.separate:
        note += " The slopes differ, so the tests hold at the covariates' means alone."
    return _f_table("term", names, tests, note)


def slopes(
    inference: Inference, level: float, df: DfMethod | None, se: ErrorKind = "full"
) -> pd.DataFrame:
    """Tabulate each covariate's slope in each stratum, and in each level that has its own."""
    design, pairs = inference.design, inference.design.slope_rows
    grid = inference.slopes(pairs, df, se=se)
    if not design.separate:
        return frame(grid.labels, t_columns(*grid.each(), level, test=True), grid.note)
    names, figures = [], []
    for (s, j), *heads, row in zip(
        pairs, *grid.labels.values(), np.transpose(grid.each()), strict=True
    ):
        if design.slopes[s, j] and s == design.lowest(j):
            own = parallel.slopes(inference, j, se, df)
            names += [(*heads, *levels) for levels in zip(*own.labels.values(), strict=True)]
            figures += list(np.transpose(own.each()))
        else:
            names.append((*heads, *["(average)"] * len(design.separate_by)))
            figures.append(row)
    first, second, *rest = map(list, zip(*names, strict=True))
    estimate, error, dfs = np.transpose(figures)
    columns: dict[str, Any] = {"covariate": first, "stratum": second}
    columns |= t_columns(estimate, error, dfs, level, test=True)
    table = frame(dict(zip(design.separate_by, rest, strict=True)), columns, grid.note)
    return table[["covariate", "stratum", *table.columns.drop(["covariate", "stratum"])]]


def parallel_slopes(inference: Inference, df: DfMethod | None, se: ErrorKind) -> pd.DataFrame:
    """Test that the treatments share a slope on each covariate, and then on all of them."""
    check_choice("se", se, get_args(TestErrorKind))
    trial = inference.design.trial
    found, note = parallel.tests(parallel.univariate(inference), se, df)
    tests = dict.fromkeys(trial.sources, FTest()) | found
    if inference.design.modelled:
        note += " The joint model has no such slopes, so the test is in the conditional model."
    return _f_table("covariate", list(tests), list(tests.values()), note)


def equal_slopes(inference: Inference, df: DfMethod | None, se: ErrorKind = "full") -> pd.DataFrame:
    """Test that each covariate has one slope in all strata, and then that all of them have."""
    design = inference.design
    if not design.spec.stratum_slopes:
        raise DesignError(
            f"model={design.spec.name!r} has one slope for each covariate, so there are none to "
            "compare. Refit with model='auto'."
        )
    pairs = design.slope_pairs
    grid = inference.slopes(pairs, df, se=se, standardised=True)
    names, matrices = design.trial.sources, []
    owns = [np.eye(len(pairs))[[k == j for _, k in pairs]] for j in range(len(design.covariates))]
    for name in names:
        steps = np.vstack([owns[j][1:] - owns[j][:1] for j in design.trial.columns_of(name)])
        matrices.append(np.linalg.qr(steps.T)[0].T)
    if len(names) > 1:
        names, matrices = [*names, "(all)"], [*matrices, np.vstack(matrices)]
    note = ""
    if not all(map(len, matrices)):
        note = "A covariate with a slope in only one stratum has no test."
    return _f_table("covariate", names, [grid.test(matrix) for matrix in matrices], note)


def balance(found: Balance) -> pd.DataFrame:
    """Tabulate the tests that the treatments do not differ in each covariate."""
    tests = found.tests
    note = "" if all(test.df_num for test in tests.values()) else "Some cannot be tested."
    if any(len(levels) > 2 for levels in found.design.trial.categories.values()):
        note += " Of several categories the clearest is shown, with Bonferroni's correction."
    return _f_table("covariate", list(tests), list(tests.values()), note.strip())


def _f_table(
    heading: str, names: Sequence[Hashable], tests: Sequence[FTest], note: str
) -> pd.DataFrame:
    """Tabulate F tests. The note names the method that each really used."""
    methods = [test.method for test in tests]
    notes = [METHODS[key] for key in METHODS if key in methods]
    if any(test.df_num and np.isnan(test.p_value) for test in tests if test.method == "robust"):
        note += " A robust test needs more clusters than contrasts, and none that rests on one."
    if len(notes) > 1:
        others = listing(compress(names, [key == "satterthwaite" for key in methods]))
        notes[-1] = f"But for {others}: {notes[-1]}"
    columns = np.reshape([test[:4] for test in tests], (-1, 4)).T
    figures = dict(zip(FTest._fields, columns, strict=False)) | {"df_num": columns[0].astype(int)}
    return frame({heading: names}, figures, " ".join([*notes, note.strip()]).strip())


def variance_components(inference: Inference, level: float) -> pd.DataFrame:
    """Tabulate the entries of each random term's covariance matrix, the residual's last."""
    if (model := inference.likelihood) is None:
        raise inference.failure
    solution = model.solution
    names, first, second, order = (list(part) for part in zip(*model.components, strict=True))
    units = np.array([a.scale * b.scale for a, b in zip(first, second, strict=True)])
    estimate = solution.point.theta[order] * units
    error = np.linalg.norm(solution.directions(observed=True), axis=1)[order] * units
    error[estimate == 0] = np.nan
    variance = np.array([a is b for a, b in zip(first, second, strict=True)])
    df = np.where(variance, 2 * (estimate / error) ** 2, np.inf)
    columns = t_columns(estimate, error, df, level)
    for limit, tail in (("conf_low", (1 - level) / 2), ("conf_high", (1 + level) / 2)):
        with np.errstate(divide="ignore", over="ignore"):  # a tiny df has no upper limit
            columns[limit][variance] = (
                df[variance] * estimate[variance] / scipy.special.chdtri(df[variance], tail)
            )
    labels: dict[Hashable, Any] = {
        "component": names,
        "variable": [variable.name for variable in first],
        "other": [variable.name for variable in second],
    }
    note = "Errors from the observed information."
    if singular := solution.chart.singular:
        note += f" On the boundary of what is possible: {listing(singular)}."
    if solution.em_gave_way:
        note += f" {EM_GAVE_WAY}"
    return frame(labels, columns, note)


def estimates(inference: Inference, level: float) -> pd.DataFrame:
    """Stack the adjusted means, the slopes and the variance components, under common labels."""
    parts = {
        "adjusted mean": means(inference.means(), level),
        "slope": slopes(inference, level, None).iloc[:, :-2],
    }
    if inference.likelihood:
        parts["variance component"] = variance_components(inference, level)
    else:
        warn(str(inference.failure))
    rows = [
        (parameter, label(row[:-5]), *row[-5:])
        for parameter, table in parts.items()
        for row in table.itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["parameter", "term", *parts["slope"].columns[-5:]])
