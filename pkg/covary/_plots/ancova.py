"""Figures of an analysis of covariance."""

import textwrap
from collections.abc import Hashable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from covary._ancova.views import Line
from covary._errors import DesignError
from covary._output.prose import percent
from covary._plots import COLOURS, DASHES, MARKERS, axes, legend, literal, new_axes
from covary._typing import Floats

_MOST_LABELS = 40  # more means than this are ranked, and not named
_MOST_POINTS = 5_000  # more points than this are thinned evenly


def means(table: pd.DataFrame, response: Hashable, ax: Any, level: float = 0.95) -> Any:
    """Draw the adjusted means with their intervals. A second factor gets a marker of its own."""
    labels, own, ax = table.iloc[:, :-5], ax is None, axes(ax)
    if len(table) > _MOST_LABELS:
        table = table.dropna(subset="estimate").sort_values("estimate")
        ranks = np.arange(1, len(table) + 1)
        ax.vlines(ranks, table["conf_low"], table["conf_high"], color="0.75", linewidth=0.8)
        ax.plot(ranks, table["estimate"], ".", color=COLOURS[0])
        ax.set_xlabel(f"Rank of {_joined(labels.columns)}")
    else:
        _named_means(ax, table, labels)
        if own:  # upright labels must not squeeze the plot
            upright = [x.get_text() for x in ax.get_xticklabels() if x.get_rotation()]
            longest = max(map(len, "\n".join(upright).split("\n")))
            ax.figure.set_figheight(ax.figure.get_figheight() + 0.08 * min(longest, 100))
    name = _wrapped(f"Adjusted mean {literal(response)},", 36)
    ax.set_ylabel(f"{name}\nwith {percent(level)} interval")
    return ax.figure


def _named_means(ax: Any, table: pd.DataFrame, labels: pd.DataFrame) -> None:
    series, across = labels.iloc[:, -1].nunique(), labels.iloc[:, :-1].drop_duplicates()
    # Only a last factor that is crossed with the others, not nested in them, can be a marker.
    grouped = labels.shape[1] > 1 and series <= len(MARKERS) and len(across) * series == len(labels)
    if not grouped:
        series, across = 1, labels
    handles = []
    for k in range(series):
        rows, places = table.iloc[k::series], np.arange(len(across)) + (k - (series - 1) / 2) / 9
        margin = [rows["estimate"] - rows["conf_low"], rows["conf_high"] - rows["estimate"]]
        style = {"fmt": MARKERS[k], "color": COLOURS[k], "capsize": 3}
        handles.append(ax.errorbar(places, rows["estimate"], margin, **style))
    ticks = [_joined(row) for row in across.itertuples(index=False)]
    crowded = sum(len(tick) + 1 for tick in ticks) > 60
    if crowded and len(ticks) <= 10:  # more have no room for a second line
        room = 50 // len(ticks) - 1
        crowded = any(len(word) > room for tick in ticks for word in tick.split())
        ticks = [_wrapped(tick, 20 if crowded else room) for tick in ticks]
    ax.set_xticks(range(len(ticks)), ticks, rotation=90 if crowded else 0)
    ax.set(xlim=(-0.6, len(ticks) - 0.4), xlabel=_joined(across.columns))
    if grouped:
        names = list(map(literal, labels.iloc[:series, -1]))
        legend(ax, handles, names, title=literal(labels.columns[-1]))


def residuals(
    values: Floats, fitted: Floats, quantiles: Floats, sd: float, response: Hashable, ax: Any
) -> Any:
    """Draw the residuals against the fitted values, and against normal quantiles."""
    if ax is None:
        ax = new_axes(3.2, ncols=2, sharey=True)
    if np.shape(ax) != (2,):
        raise DesignError("The residual plot has two panels. Give ax= a pair of axes, or none.")
    shown = _thinned(len(values))
    for panel, across in zip(ax, (fitted, quantiles), strict=True):
        panel.plot(across[shown], values[shown], "o", color=COLOURS[0], markersize=3)
    ax[0].axhline(0, color="0.4", linewidth=0.8)
    ax[0].set(xlabel=f"Fitted {literal(response)}", ylabel="Residual")
    ax[1].axline((0, 0), (1, sd), color="0.4", linewidth=0.8)
    ax[1].set_xlabel("Normal quantile")
    return ax[0].figure


def slopes(strata: Sequence[Line], covariate: Hashable, response: Hashable, ax: Any) -> Any:
    """Draw each stratum's slope, through its points."""
    handles, labels, ax = [], [], axes(ax)
    styles = zip(strata, cycle(COLOURS), cycle(MARKERS), cycle(DASHES), strict=False)
    for s, ((name, x, y, slope, intercept), colour, marker, dashes) in enumerate(styles):
        shown, ends = _thinned(len(x)), np.array([x.min(), x.max()])
        look = {"marker": marker, "color": colour, "markersize": 7 if s and len(x) < 50 else 4}
        [points] = ax.plot(x[shown], y[shown], ls="", fillstyle="full" if s else "none", **look)
        [line] = ax.plot(ends, intercept + slope * ends, color=colour, ls=dashes)
        handles.append((points, line))
        labels.append(f"{literal(name)}: slope {slope:.4g}")
    ax.legend(handles, labels, frameon=False)
    ax.set(xlabel=literal(covariate), ylabel=f"{literal(response)}, net of treatments")
    return ax.figure


def lines(found: Sequence[Line], covariate: Hashable, response: Hashable, ax: Any) -> Any:
    """Draw each treatment's line, through its points. Many treatments are not named."""
    handles, ax = [], axes(ax)
    named = len(found) <= len(MARKERS)
    styles = zip(COLOURS, MARKERS, DASHES, strict=True) if named else cycle([("0.5", ".", "-")])
    for line, (colour, marker, dashes) in zip(found, styles, strict=False):
        shown, ends = _thinned(len(line.x)), np.array([line.x.min(), line.x.max()])
        look = {"color": colour, "marker": marker, "markersize": 4, "fillstyle": "none"}
        points = ax.plot(line.x[shown], line.y[shown], ls="", **look)
        fitted = ax.plot(ends, line.intercept + line.slope * ends, color=colour, ls=dashes)
        handles.append((*points, *fitted))
    if named:
        labels = [f"{literal(line.name)}: slope {line.slope:.3g}" for line in found]
        legend(ax, handles, labels)
    ax.set(xlabel=literal(covariate), ylabel=literal(response))
    return ax.figure


def difference(
    name: str,
    band: pd.DataFrame,
    stretches: Sequence[tuple[float, float]],
    covariate: Hashable,
    response: Hashable,
    ax: Any,
) -> Any:
    """Draw a difference along a covariate, and mark the stretches where its band excludes zero."""
    ax, x = axes(ax), band.index.to_numpy()
    ax.axhline(0, color="0.4", linewidth=0.8)
    look = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
    ax.fill_between(x, band["conf_low"], band["conf_high"], **look, label="95% interval")
    ax.plot(x, band["estimate"], color=COLOURS[0])
    for low, high in stretches:
        label = f"Differ from {low:.4g} to {high:.4g}"
        ax.plot(
            [low, high], [0, 0], color=COLOURS[1], linewidth=4, solid_capstyle="butt", label=label
        )
    ax.legend(frameon=False)
    ax.set(xlabel=literal(covariate), ylabel=f"{literal(name)}, in {literal(response)}")
    return ax.figure


def _thinned(count: int) -> slice | np.ndarray:
    many = count > _MOST_POINTS
    return np.linspace(0, count - 1, _MOST_POINTS).astype(int) if many else slice(None)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def _joined(parts: Any) -> str:
    return literal(":".join(map(str, parts)))
