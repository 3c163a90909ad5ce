"""How precisely two means are compared, and how much of that is owed to the covariates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scipy  # loads each submodule on first use

from covary._ancova.design import Design, unadjusted
from covary._ancova.formula import factors, label
from covary._ancova.grid import ReferenceGrid, Triple
from covary._ancova.inference import ErrorKind, Inference
from covary._ancova.model import Model
from covary._errors import DesignError, TooLargeError
from covary._output import prose
from covary._typing import Floats, Mask

_FEW = 200  # with more pairs of a kind, the LSD's range is that of the two with the extreme SEDs
_BAND = 64  # rows of a large covariance matrix that are searched at once, so as to stay in cache
_ALL = slice(None)


def _kinds(grid: ReferenceGrid, design: Design, known: Mask) -> dict[str, Mask]:
    """Mark each kind of pair among the known means, by the whole plots that it can share."""
    rest = ~np.tri(len(known), dtype=bool)
    if not known.all():
        rest &= known & known[:, None]
    plots = (part.whole_plot for part in [*design.strata[1:], *design.random_treatments])
    shared = dict.fromkeys(tuple(x for x in grid.labels if x in plot) for plot in plots)
    kinds: dict[str, Mask] = {}
    for term in sorted(filter(None, shared), key=len, reverse=True):
        same = rest.copy()
        for name in term:
            codes = pd.factorize(grid.labels[name])[0]
            same &= codes == codes[:, None]
        if same.any():
            kinds[f"{' for other pairs' * bool(kinds)} at the same level of {label(term)!r}"] = same
            rest = rest & ~same
    return kinds | ({" for other pairs" if kinds else "": rest} if rest.any() else {})


def _variances(grid: ReferenceGrid, rows: slice = _ALL, columns: slice = _ALL) -> Floats:
    """Return the variance of the difference between each two means."""
    own = grid.covariance.diagonal().copy()
    return own[rows, None] - 2 * grid.covariance[rows, columns] + own[columns]


def differences(grid: ReferenceGrid, design: Design, known: Mask, level: float) -> list[str]:
    """State the standard error of a difference, and the least significant difference."""
    errors, margins = [], []
    for kind, pairs in _kinds(grid, design, known).items():
        _, error, df = _telling(grid, pairs)
        if (found := ~np.isnan(error + df)).any():
            error, df = error[found], df[found]
            errors.append(_span(error) + kind)
            margins.append(_span(scipy.special.stdtrit(df, (1 + level) / 2) * error) + kind)
    return [
        f"Standard error of a difference (SED): {'; '.join(errors)}.",
        f"Least significant difference (LSD, {prose.percent(1 - level)}): {'; '.join(margins)}.",
    ] * bool(errors)


def _telling(grid: ReferenceGrid, pairs: Mask) -> Triple:
    """Estimate some pairs' differences or, if they are many, only the most and least precise."""
    if np.count_nonzero(pairs) <= _FEW:
        with suppress(TooLargeError):  # robust degrees of freedom are dear
            return grid.differences(*np.nonzero(pairs))
    found: list[tuple[float, int, int]] = []
    for start in range(0, len(pairs), _BAND):
        band = slice(start, start + _BAND), slice(start, None)
        if len(variances := _variances(grid, *band)[pairs[band]]):
            ends = [variances.argmin(), variances.argmax()]
            places = np.divmod(np.flatnonzero(pairs[band])[ends], len(pairs) - start)
            found += zip(variances[ends], *(start + np.array(places)), strict=True)
    _, first, second = map(np.array, zip(min(found), max(found), strict=True))
    return grid.differences(first, second)


def _span(values: Floats) -> str:
    # Rounding error must not make a range of equal values that lie between two printed ones.
    ends = [values.min(), values.max()][: 1 + (values.max() > values.min() * (1 + 1e-6))]
    return " to ".join(dict.fromkeys(map(prose.size, ends)))


def without_covariates(inference: Inference) -> Inference:
    """Fit the same design to the same responses, with no covariates."""
    design, trial = inference.design, inference.design.trial
    if not design.covariates:
        raise DesignError("This fit has no covariates, so its means are not adjusted.")
    used = np.zeros(len(trial), dtype=bool)
    used[design.rows] = ~np.isnan(design.response.values[design.rows])
    design = unadjusted(design, trial, trial.numbers[trial.response], used)
    return Inference(Model.of(design, restricted=inference.model.method == "REML"))


def gain(
    inference: Inference, by: Any, se: ErrorKind
) -> tuple[Mapping[Hashable, Any], dict[str, Floats], str]:
    """Return the labels, the columns and the note of `AncovaFit.covariate_gain`."""
    grid, bare = inference.means(by, se=se), without_covariates(inference)
    plain = bare.means(by, se=se)
    (plain_means, plain_error, _), (adjusted, error, _) = plain.each(), grid.each()
    known, before, after = ~np.isnan(plain_error + error), _variances(plain), _variances(grid)
    replicates, efficiency = _replicates(bare.design, grid), np.full(len(known), np.nan)
    if known.sum() > 1:
        efficiency[known] = (before @ known)[known] / (after @ known)[known]
    columns = {"unadjusted": plain_means, "adjusted": adjusted, "efficiency": efficiency}
    columns |= {"replicates": replicates, "equivalent_replicates": efficiency * replicates}
    note = "The unadjusted means are from the same model and responses, without the covariates."
    if kinds := _kinds(grid, inference.design, known):
        count = replicates[known].mean()
        ratios = {kind: before[pairs].sum() / after[pairs].sum() for kind, pairs in kinds.items()}
        parts = (f"{x * count:,.1f}{kind} (efficiency {x:,.2f})" for kind, x in ratios.items())
        where = ", at the covariates' means," * bool(inference.design.separate)
        note += (
            f" To compare two means{where} as precisely as these "
            f"{f'{count:,.1f}'.removesuffix('.0')} replicates do, a trial with no covariates would "
            f"need, on average, {'; '.join(parts)}."
        )
        note += " That is by robust errors, whose ratio is rough." * (se == "robust")
    return grid.labels, columns, note


def _replicates(design: Design, grid: ReferenceGrid) -> Floats:
    """Count the rows of each treatment, or its whole plots. A margin has their average."""
    trial = design.trial
    cells = trial.factor(factors(design.treatments.terms))
    counts = cells.counts
    for plots in (part.factor.cross(cells) for part in design.strata[1:] if part.whole_plot):
        counts = np.minimum(counts, np.bincount(plots.pick(cells.codes)))
    labels = [trial.labels[name] for name in grid.labels]
    rows = pd.MultiIndex.from_arrays(list(grid.labels.values())).get_indexer(
        pd.MultiIndex.from_arrays([x.levels.take(cells.pick(x.codes)) for x in labels])
    )
    totals, sizes = (np.bincount(rows, x, len(grid.value)) for x in (counts, None))
    return totals / np.maximum(sizes, 1)
