"""Figures of an analysis of covariance."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from covary._errors import DesignError, require, suggest
from covary._plots import COLOURS, DASHES, MARKERS, axes, literal
from covary._typing import Floats

if TYPE_CHECKING:
    from covary._ancova.fit import AncovaFit

_MOST_LABELS = 40  # more means than this are ranked, and not named
_MOST_POINTS = 5_000  # more points than this are thinned evenly


def means(fit: AncovaFit, ax: Any, by: Any) -> Any:
    """Draw the adjusted means with their intervals. A second factor gets a marker of its own."""
    table, ax = fit.adjusted_means(by), axes(ax)
    labels = table.iloc[:, :-5]
    if len(table) > _MOST_LABELS:
        table = table.dropna(subset="estimate").sort_values("estimate")
        ranks = np.arange(1, len(table) + 1)
        ax.vlines(ranks, table["conf_low"], table["conf_high"], color="0.75", linewidth=0.8)
        ax.plot(ranks, table["estimate"], ".", color=COLOURS[0])
        ax.set_xlabel(f"Rank of {_joined(labels.columns)}")
    else:
        _named_means(ax, table, labels)
    response = literal(fit._inference.equations.design.response.name)
    ax.set_ylabel(f"Adjusted mean {response}, with 95% interval")
    return ax.figure


def _named_means(ax: Any, table: pd.DataFrame, labels: pd.DataFrame) -> None:
    grouped = labels.shape[1] > 1 and labels.iloc[:, -1].nunique() <= len(MARKERS)
    series = labels.iloc[:, -1].nunique() if grouped else 1
    across = labels.iloc[::series, : labels.shape[1] - grouped]
    handles = []
    for k in range(series):
        rows, places = table.iloc[k::series], np.arange(len(across)) + (k - (series - 1) / 2) / 9
        margin = rows["conf_high"] - rows["estimate"]
        style = {"fmt": MARKERS[k], "color": COLOURS[k], "capsize": 3}
        handles.append(ax.errorbar(places, rows["estimate"], margin, **style))
    ticks = [_joined(row) for row in across.itertuples(index=False)]
    crowded = sum(len(tick) + 1 for tick in ticks) > 60
    ax.set_xticks(range(len(ticks)), ticks, rotation=90 if crowded else 0)
    ax.set(xlim=(-0.6, len(ticks) - 0.4), xlabel=_joined(across.columns))
    if grouped:
        names = list(map(literal, labels.iloc[:series, -1]))
        _legend(ax, handles, names, title=literal(labels.columns[-1]))


def residuals(fit: AncovaFit, ax: Any) -> Any:
    """Draw the residuals against the fitted values, and against normal quantiles."""
    from scipy.special import ndtri

    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        _, ax = pyplot.subplots(1, 2, figsize=(6.4, 3.2), layout="constrained", sharey=True)
        for panel in ax:
            panel.spines[["top", "right"]].set_visible(False)
    if np.shape(ax) != (2,):
        raise DesignError("The residual plot has two panels. Give ax= a pair of axes, or none.")
    residual, fitted = fit.residuals().dropna().to_numpy(), fit.fitted().dropna().to_numpy()
    order = np.argsort(residual)
    quantiles = ndtri((np.arange(len(order)) + 0.625) / (len(order) + 0.25))
    shown = _thinned(len(order))
    response = literal(fit._inference.equations.design.response.name)
    for panel, across in zip(ax, (fitted[order], quantiles), strict=True):
        panel.plot(across[shown], residual[order][shown], "o", color=COLOURS[0], markersize=3)
    ax[0].axhline(0, color="0.4", linewidth=0.8)
    ax[0].set(xlabel=f"Fitted {response}", ylabel="Residual")
    ax[1].axline((0, 0), (1, residual.std()), color="0.4", linewidth=0.8)
    ax[1].set_xlabel("Normal quantile")
    return ax[0].figure


def slopes(fit: AncovaFit, ax: Any, covariate: Hashable) -> Any:
    """Draw each stratum's regression on one covariate, among its partial residuals."""
    design = fit._inference.equations.design
    names = [x.name for x in design.covariates]
    if not names:
        raise DesignError("This fit has no covariates, so no slopes to draw. Use kind='means'.")
    if covariate is not None and covariate not in names:
        raise DesignError(f"{covariate!r} is not a covariate. {suggest(covariate, names)}")
    j, ax = names.index(covariate) if covariate is not None else 0, axes(ax)
    estimates = fit.slopes()["estimate"].to_numpy().reshape(len(names), -1)
    handles, labels = [], []
    styles = zip(estimates.T, cycle(COLOURS), cycle(MARKERS), cycle(DASHES), strict=False)
    for s, (slope, colour, marker, dashes) in enumerate(styles):
        if np.isnan(slope[j]):
            continue
        x, y = _in_stratum(fit, s, j, np.nan_to_num(slope))
        shown, ends = _thinned(len(x)), np.array([x.min(), x.max()])
        look = {"marker": marker, "color": colour, "markersize": 7 if s and len(x) < 50 else 4}
        [points] = ax.plot(
            x[shown], y[shown], linestyle="", fillstyle="full" if s else "none", **look
        )
        [line] = ax.plot(ends, y.mean() + slope[j] * (ends - x.mean()), color=colour, ls=dashes)
        handles.append((points, line))
        labels.append(f"{literal(design.stratum_name(s))}: slope {slope[j]:.4g}")
    _legend(ax, handles, labels)
    ax.set(xlabel=literal(names[j]), ylabel=f"{literal(design.response.name)}, net of treatments")
    return ax.figure


def _in_stratum(fit: AncovaFit, s: int, j: int, slope: Floats) -> tuple[Floats, Floats]:
    """Return the parts of covariate j and of the response that lie in one stratum.

    The response is net of the treatments and the other covariates. Both keep their means.
    """
    equations, coefficients = fit._inference.equations, fit._inference.solution.coefficients
    design, effects = equations.design, coefficients[equations.means[0]]
    y, xs = design.response, design.covariates
    values = np.array([v.centre + v.scale * v.values for v in (y, *xs)])
    complete = ~np.isnan(values).any(axis=0)
    values, centres = values[:, complete], values[:, complete].mean(axis=1, keepdims=True)
    for part in design.treatments.columns(0, 0):
        assert part.codes is not None
        values[0] -= y.scale * effects[part.start + part.codes[complete]]
    values -= values.mean(axis=1, keepdims=True)
    points = values
    for k in range(len(design.strata), 0, -1) if design.model != "naive" else []:
        if design.inside[s, k] and k != s:
            continue  # a finer stratum averages out
        blocks = design.strata[k - 1].factor.take(complete)
        averages = np.array([np.bincount(blocks.codes, row) for row in values]) / blocks.counts
        if k == s:
            points = averages
            break
        values -= averages[:, blocks.codes]
    others = np.where(np.arange(len(xs)) == j, 0, slope)
    return points[1 + j] + centres[1 + j], points[0] - others @ points[1:] + centres[0]


def _thinned(count: int) -> slice | np.ndarray:
    many = count > _MOST_POINTS
    return np.linspace(0, count - 1, _MOST_POINTS).astype(int) if many else slice(None)


def _joined(parts: Any) -> str:
    return literal(":".join(map(str, parts)))


def _legend(ax: Any, handles: list[Any], labels: list[str], title: str | None = None) -> None:
    # Matplotlib would drop a label that begins with an underscore, so the texts are set after.
    legend = ax.legend(handles, ["-"] * len(labels), title=title, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
