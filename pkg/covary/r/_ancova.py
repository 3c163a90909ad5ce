"""An analysis of covariance beside the results of its own R script."""

from __future__ import annotations

import numpy as np
import pandas as pd

from covary._ancova import AncovaFit, parallel, rcode
from covary._ancova.inference import DfMethod
from covary._ancova.rnames import RNames, strings
from covary._typing import Floats
from covary.r._compare import side_by_side
from covary.r._session import run

_RESULTS = """list(means = means$emmean, errors = means$SE, df = means[["df"]], slopes = slopes,{}
  components = components, loglik = loglik,
  codes = sapply(c({}), function(f) match(means[[f]], levels(trial[[f]])) - 1))"""
_SEPARATE = """
  separate = sapply(separate, function(table) {{
    codes <- lapply(c({}), function(f) match(table[[f]], levels(trial[[f]])))
    table <- table[do.call(order, codes), ]
    c(table[[grep("[.]trend$", names(table))]], table$SE)
  }}),"""


def compare(fit: AncovaFit) -> pd.DataFrame:
    """See `covary.r.crosscheck`."""
    inference, design = fit._inference, fit._design
    plain = RNames(design)
    separate = _SEPARATE.format(strings(plain.columns(design.separate_by))) * bool(design.separate)
    results = _RESULTS.format(separate, strings(plain.treatments))
    r = run(rcode.script(inference, show=False) + results, *rcode.packages(inference))
    plug_in = inference.model.stacked
    df: DfMethod = "kenward-roger" if rcode.kenward_roger(inference) else "satterthwaite"

    grid = inference.means(se="plug-in" if plug_in else "full", df=df)
    estimate, error, dfs = grid.each()
    labels = grid.names
    # R lists the means in its own order, and may lack some that cannot be estimated.
    codes = [
        design.trial.labels[x].levels.get_indexer(grid.labels[x]) for x in design.treatments.levels
    ]
    theirs = pd.MultiIndex.from_arrays(r["codes"].astype(int).reshape(len(codes), -1))
    rows = theirs.get_indexer(pd.MultiIndex.from_arrays(codes))
    r |= {key: np.append(r[key], np.nan)[rows] for key in ("means", "errors", "df") if len(r[key])}
    kind = "plug-in error" if plug_in else "error"
    parts = [
        _estimates([f"mean {x}" for x in labels], estimate, error, r["means"]),
        side_by_side([f"{kind} of mean {x}" for x in labels], error, r["errors"]),
    ]
    if not plug_in:  # lmerTest differentiates numerically, so its df have fewer digits
        parts.append(side_by_side([f"df of mean {x}" for x in labels], dfs, r["df"], relative=1e-4))

    pairs = rcode.slope_order(inference)
    grid, shown = inference.slopes(pairs, df), np.array([design.slopes[x] for x in pairs], bool)
    estimate, error, _ = grid.each()
    names = [f"slope on {x}, {stratum}" for x, stratum in zip(*grid.labels.values(), strict=True)]
    parts.append(_estimates(names, estimate, error, r["slopes"][: len(names)])[shown])
    if not plug_in:
        parts.append(
            side_by_side([f"error of {x}" for x in names], error, r["slopes"][len(names) :])
        )
    sloped = dict.fromkeys(j for j, _, _ in inference.model.departures)
    for k, j in enumerate(sloped):
        own, pair = (
            parallel.slopes(inference, j, "full", df),
            r["separate"].reshape(len(sloped), 2, -1)[k],
        )
        estimate, error, _ = own.each()
        names = [f"slope on {design.covariates[j].name}, in {level}" for level in own.names]
        parts.append(_estimates(names, estimate, error, pair[0]))
        parts.append(side_by_side([f"error of {x}" for x in names], error, pair[1]))

    if inference.likelihood:
        parts += _likelihood(fit, r)
    table = pd.concat([part for part in parts if len(part)], ignore_index=True)

    unchecked = ["contrasts, F tests, robust errors and the variances' errors"]
    if not inference.likelihood:
        unchecked.append("the joint covariances and log-likelihood, which could not be estimated")
    if plug_in:
        unchecked.append("the full errors and their degrees of freedom, which no R package gives")
    elif inference.model.solution.problem.model.variances:
        unchecked.append("the weights and df of rows that lack a covariate, which covary gives R")
    if df == "satterthwaite" and inference.means().method == "kenward-roger":
        unchecked.append("Kenward and Roger's errors, too slow in R for so many rows")
    table.attrs["note"] = (
        f"Not checked: {'; '.join(unchecked)}; and whether the model suits the trial."
    )
    return table


def _likelihood(fit: AncovaFit, r: dict[str, Floats]) -> list[pd.DataFrame]:
    """Compare the variance components and the log-likelihood."""
    components = fit.variance_components()
    names, sizes = [], []
    totals = components[components["variable"] == components["other"]]
    totals = totals.groupby("variable", sort=False)["estimate"].sum()
    for term, first, second in components.iloc[:, :3].itertuples(index=False):
        what = f"variance of {first}" if first == second else f"covariance of {first} and {second}"
        names.append(f"{what}, {term}")
        sizes.append(np.sqrt(totals.at[first] * totals.at[second]))
    # A variance near zero has no relative precision, so it is judged beside the total.
    absolute = 1e-6 * np.array(sizes)
    return [
        side_by_side(names, components["estimate"], r["components"], absolute=absolute),
        side_by_side(["log-likelihood"], fit.loglik, r["loglik"], relative=1e-12, absolute=1e-6),
    ]


def _estimates(names: list[str], ours: Floats, errors: Floats, theirs: Floats) -> pd.DataFrame:
    """Compare estimates. One that is near zero is judged beside its standard error."""
    return side_by_side(names, ours, theirs, absolute=1e-5 * errors)
