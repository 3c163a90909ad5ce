"""The picture of a regression discontinuity."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from covary._errors import require
from covary._plots import COLOURS, MARKERS, axes, literal
from covary._typing import Floats

if TYPE_CHECKING:
    from covary._rdd.model import Model
    from covary._rdd.sample import Sample

_MOST_PANELS = 12
_MOST_POINTS = 15
_MOST_LABELS = 14

Span = tuple[float, float]


def discontinuity(sample: Sample, model: Model, ax: Any, posttest: Hashable) -> Any:
    """Draw one posttest, or a panel for each, and return the figure."""
    if posttest is not None or ax is not None or sample.q == 1:
        panels = {0 if posttest is None else sample.posttest.index(posttest): axes(ax)}
    else:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        count = min(sample.q, _MOST_PANELS)
        rows = (count + 1) // 2
        figure = pyplot.figure(figsize=(6.4, 0.6 + 2.5 * rows), layout="constrained")
        panels = {k: figure.add_subplot(rows, 2, k + 1) for k in range(count)}
        for panel in panels.values():
            panel.spines[["top", "right"]].set_visible(False)
    for k, panel in panels.items():
        key = _draw(panel, sample, model, k)
    # A bare 0 or True says nothing without its column's name.
    prefix = f"{sample.group} = " if sample.group and sample.groups.dtype.kind in "biuf" else ""
    # Given explicitly, a label that starts with an underscore still reaches the legend.
    labels = [literal(f"{prefix}{label}") for label in sample.groups[:_MOST_LABELS]]
    labels.append("extrapolated")
    if len(panels) > 1:
        panel.figure.legend(key, labels, loc="outside upper center", ncols=4, frameon=False)
    else:
        panel.legend(key, labels, frameon=False)
    return panel.figure


def _draw(ax: Any, sample: Sample, model: Model, k: int) -> list[Any]:
    """Draw posttest number `k`, and return the handles for a legend."""
    line = require("matplotlib.lines", "plot", "Plotting").Line2D
    axis, p = sample.axis, sample.p
    direction = model.pretest_covariance[axis] / model.pretest_covariance[axis, axis]
    extent = _extent(sample)
    key = []
    for g, plane in enumerate(model.plane):
        slopes = model.slopes[plane, :, k]
        centre, mean, rise = model.pretest_mean[axis], model.means[plane, k], direction @ slopes
        colour, marker = COLOURS[g % len(COLOURS)], MARKERS[g % len(MARKERS)]
        observed = _observed(sample, g, extent)
        edges = [extent[0], *itertools.chain(*observed), extent[1]]
        for position, span in enumerate(itertools.pairwise(edges)):
            if span[0] < span[1]:
                style = {"ls": "-", "lw": 1.8} if position % 2 else {"ls": "--", "lw": 1.1}
                ax.plot(span, mean + rise * (np.array(span) - centre), color=colour, **style)
        points = _points(sample, g)
        x = points[:, axis]
        expected = model.pretest_mean + np.outer(x - centre, direction)
        y = points[:, p + k] - (points[:, :p] - expected) @ slopes
        size = 5 if sample.bins else 8  # a group's mean alone would be lost on its line
        ax.plot(x, y, ls="none", marker=marker, ms=size, color=colour, mec="white", mew=0.5)
        key.append(line([], [], color=colour, marker=marker, ms=5))
    for cutoff in sample.rule.cutoffs if sample.rule else ():
        ax.axvline(cutoff, color="0.5", lw=0.8, ls=":", zorder=0)
    ax.set_xlabel(literal(sample.pretest[axis]))
    ax.set_ylabel(literal(sample.posttest[k]) + (", adjusted" if p > 1 else ""))
    return [*key[:_MOST_LABELS], line([], [], color="0.3", ls="--", lw=1.1)]


def _spans(sample: Sample) -> Floats:
    """Return each group's mean score, less and plus two standard deviations."""
    moments, axis = sample.moments, sample.axis
    spread = np.sqrt(moments.scatter[:, axis, axis] / moments.counts)
    return moments.means[:, axis, None] + np.outer(spread, [-2, 2])


def _extent(sample: Sample) -> Span:
    if sample.bins:
        return sample.bins.low, sample.bins.high
    spans = _spans(sample)
    return float(spans.min()), float(spans.max())


def _observed(sample: Sample, g: int, extent: Span) -> list[Span]:
    """Return the stretches of the axis in which a group was seen."""
    if sample.rule and sample.owners is not None:
        regions = itertools.pairwise([extent[0], *sample.rule.cutoffs, extent[1]])
        return [span for span, owner in zip(regions, sample.owners, strict=True) if owner == g]
    if sample.bins is None:
        return [tuple(_spans(sample)[g])]
    scores, own = sample.bins.means[:, sample.axis], sample.bins.codes == g
    seen, others = np.sort(scores[own]), np.sort(scores[~own])
    # A region need not be connected: break at a wide gap that other groups fill.
    wide = np.diff(seen) > (extent[1] - extent[0]) / 10
    filled = others.searchsorted(seen[1:]) > others.searchsorted(seen[:-1], side="right")
    return [(run[0], run[-1]) for run in np.split(seen, np.flatnonzero(wide & filled) + 1)]


def _points(sample: Sample, g: int) -> Floats:
    """Return a group's means of every variable, in bins of about equal counts."""
    if sample.bins is None:
        return sample.moments.means[g][None]
    own = sample.bins.codes == g
    counts, means = sample.bins.counts[own], sample.bins.means[own]
    wanted = min(_MOST_POINTS, round(np.sqrt(counts.sum())))
    bins = ((counts.cumsum() - counts / 2) / counts.sum() * wanted).astype(int)
    # No bin may straddle a stretch in which the group was not seen.
    starts = [low for low, _ in _observed(sample, g, _extent(sample))[1:]]
    bins += np.searchsorted(starts, means[:, sample.axis], side="right")
    first = np.flatnonzero(np.diff(bins, prepend=-1))
    return np.add.reduceat(means * counts[:, None], first) / np.add.reduceat(counts, first)[:, None]
