"""What each command fits, and the tables that it can give."""

import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

import covary
from covary._ancova import checks
from covary._ancova.classical import orthogonal
from covary._ancova.formula import label
from covary._ancova.transforms import argument
from covary._cli.inputs import given, load, load_new
from covary._cli.outputs import chosen_format
from covary._cli.progress import progress
from covary._errors import DesignError, suggest
from covary._input.names import folded
from covary._output.prose import percent
from covary._rdd.tables import tests


@dataclass(frozen=True)
class Analysis:
    """A fit, and its tables by name. Each is made only if it is wanted."""

    fit: Any
    tables: Mapping[str, Callable[[], pd.DataFrame]]
    main: str
    options: Mapping[str, Any]  # of the fit's summary and report
    asked: Mapping[str, str] = field(default_factory=dict)  # headings of tables to add to those
    facts: Mapping[str, Any] = field(default_factory=dict)
    plot: Callable[[], Any] | None = None  # by default, the fit's own


def ancova(options: Namespace) -> Analysis:
    """Fit an analysis of covariance."""
    sloped = {"slopes", "parallel-slopes", "lines", "difference"}
    if sloped & {options.table, options.plot_kind} and not options.covariates:
        raise DesignError("There are no slopes without --covariates.")
    if options.table == "balance" and not options.covariates:
        raise DesignError("There is no balance to test without --covariates.")
    if options.polynomial and options.contrasts:
        raise DesignError("--contrasts compares all pairs. Give it or --polynomial, not both.")
    terms = given(options, "treatments", "blocks", "fixed_blocks", "random_treatments")
    formulas = [text for texts in terms.values() for text in texts]
    covariates = options.covariates or []
    measured = [options.response, *covariates]
    data = load(options, [*measured, *map(argument, measured)], formulas)
    coded = set(map(folded, options.labels or [])) & set(map(folded, covariates))
    data = data.astype({name: "category" for name in data if folded(name) in coded})
    settings = given(options, "covariates", "covariates_affected", "model", "method", "solver")
    if options.separate_slopes is not None:
        settings["separate_slopes"] = options.separate_slopes or True
    with progress(sys.stderr, "Fitting"):
        fit = covary.ancova(data, options.response, **terms, **settings)
    df, level = given(options, "df"), given(options, "level")
    grid = given(options, "by", "se", "df", "level", "back_transform")
    if options.se == "robust":  # of the kinds of error, only this one reaches the tests
        df["se"] = options.se
    if options.at:
        grid["at"] = dict(options.at)
    tables = {
        "means": lambda: fit.adjusted_means(**grid),
        "anova": lambda: fit.anova(**df),
        "checks": lambda: checks.table(
            checks.checks(fit._inference, fit._balance, robust_errors=options.se == "robust")
        ),
        "variance-components": lambda: fit.variance_components(**level),
    }
    if options.covariates:
        tables["slopes"] = lambda: fit.slopes(**level, **df)
        tables["parallel-slopes"] = lambda: fit.parallel_slopes(**df)
        tables["balance"] = fit.balance
    if options.table == "random-effects":  # a row for each block, so only on request
        tables["random-effects"] = lambda: fit.random_effects(**level)
    if options.covariates or options.table == "covariate-gain":
        tables["covariate-gain"] = lambda: fit.covariate_gain(**given(options, "by", "se"))
    every = options.table is None and chosen_format(options) == "json"
    if options.table == "stratum-anova" or (every and orthogonal(fit._design)):
        tables["stratum-anova"] = fit.stratum_anova
    # All the pairs among many treatments take long, so they are made only on request.
    if options.table == "vcov":
        tables["vcov"] = lambda: _vcov(fit, grid)
    comparing, main = given(options, "control", "within", "adjust"), "means"
    some = options.control is not None or options.polynomial
    if options.letters or options.table == "letters":
        pairs = given(options, "within", *["adjust"] * (not some))
        tables["letters"], main = lambda: fit.letters(**pairs, **grid), "letters"
    if options.contrasts or some or options.table == "contrasts" or (comparing and main == "means"):
        comparing["which"] = "polynomial" if options.polynomial else "pairwise"
        tables["contrasts"], main = lambda: fit.contrasts(**comparing, **grid), "contrasts"

    def plot() -> Any:
        if options.plot_kind not in (None, "means") or options.between:
            return fit.plot(options.plot_kind or "means", **given(options, "by", "se", "between"))
        from covary._plots.ancova import means

        # The plot is of the table, so that it follows --at, --level and --back-transform.
        trial = fit._design.trial
        transform = trial.response_transform(bool(options.back_transform))
        name = f"{transform.column} (back-transformed)" if transform else trial.response
        return means(tables["means"](), name, None, **level)

    facts = {"model": fit.model, "method": fit.method}
    facts["covariate_means"] = fit.covariate_means.to_dict()
    shown = grid | comparing | ({"letters": True} if options.letters else {})
    return Analysis(fit, tables, main, shown, {}, facts, plot)


def _vcov(fit: Any, grid: Mapping[str, Any]) -> pd.DataFrame:
    """Give the covariance matrix its labels as columns, since no format writes an index."""
    if "back_transform" in grid:
        raise DesignError("The covariances are on the fitted scale. Leave out --back-transform.")
    matrix = fit.vcov(**{name: value for name, value in grid.items() if name != "level"})
    labels = matrix.index.to_frame(index=False)
    headings = list(map(label, labels.itertuples(index=False)))
    table = pd.concat([labels, pd.DataFrame(matrix.to_numpy(), columns=headings)], axis=1)
    table.attrs = matrix.attrs
    return table


def rdd(options: Namespace) -> Analysis:
    """Fit a regression-discontinuity design."""
    data = load(options, [*options.pretest, *options.posttest], [options.group, options.cluster])
    rule = given(options, "cutoffs", "at_cutoff", "score", "group", "se", "cluster")
    with progress(sys.stderr, "Fitting"):
        fit = covary.rdd(data, options.pretest, options.posttest, **rule)
    level = given(options, "level")
    asked = dict(level)
    if (text := options.reference) is not None:
        known = {str(label): label for label in fit.counts.index}  # in R's files, perhaps numbers
        if text not in known:
            hint = suggest(text, known)
            raise DesignError(f"--reference {text!r} is not among the labels. {hint}")
        asked["reference"] = known[text]
    at = options.at and {fit.score or options.pretest[0]: options.at}

    def effects() -> pd.DataFrame:
        places: dict[str, Any] = {"mean": None, **({"cutoff": "cutoff"} if fit.cutoffs else {})}
        if at:
            places["given"] = at
        parts = {place: fit.effects(at, **asked) for place, at in places.items()}
        return pd.concat(parts, names=["at", None]).reset_index(0).reset_index(drop=True)

    tables = {
        "effects": effects,
        "estimates": lambda: fit.estimates(**level),
        "tests": lambda: tests(fit._design, fit._model),
        "linearity": fit.linearity,
    }
    return Analysis(fit, tables, "effects", asked | {"at": at}, facts={"ties": fit.ties})


def classify(options: Namespace) -> Analysis:
    """Fit a regression in each population, and predict for any new individuals."""
    if options.new is None and (idle := list(given(options, "rule", "new_sheet"))):
        raise DesignError(f"--{idle[0].replace('_', '-')} has no effect without --new.")
    if options.table == "predictions" and options.new is None:
        raise DesignError("--table predictions needs the individuals: give --new FILE.")
    data = load(options, [options.response, *options.predictors], [options.group])
    new = None if options.new is None else load_new(options)
    with progress(sys.stderr, "Fitting"):
        fit = covary.classify_regress(
            data, options.response, options.predictors, options.group, intercept=options.intercept
        )
    level, priors, rule = given(options, "level"), given(options, "priors"), options.rule or "ml"

    def predictions() -> pd.DataFrame:
        assert new is not None
        pooled = {"rule": "pooled"} if rule == "pooled" else priors
        found = fit.predict_interval(new, **level, **pooled)
        if rule == "ml":
            found["estimate"] = fit.predict(new)
        found.insert(0, "population", fit.classify(new))
        shown = new if isinstance(new.index, pd.RangeIndex) else new.reset_index(names="")
        return pd.concat([shown, found.reset_index(drop=True)], axis=1)

    tables = {
        "estimates": lambda: fit.estimates(**level),
        "anova": fit.anova,
        "cross-validation": lambda: fit.cross_validate(**priors),
    }
    if new is None:
        return Analysis(fit, tables, "estimates", level | priors)
    intervals = f"{percent(options.level or 0.95)} intervals"
    intervals += "" if rule == "pooled" else " that allow for the uncertain population"
    asked = {"predictions": f"Predictions by the {rule} rule, with {intervals}"}
    tables["predictions"] = predictions
    return Analysis(fit, tables, "predictions", level | priors, asked)


COMMANDS = {"ancova": ancova, "rdd": rdd, "classify": classify}
