"""Figures of the results, one module for each estimator. They need the ``plot`` extra."""

from __future__ import annotations

from typing import Any

from covary._errors import require

# Colours from Okabe and Ito's palette. Each comes with its own marker and dashes, so that
# series stay apart in grey-scale print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)))


def axes(ax: Any = None) -> Any:
    """Return the caller's axes, or those of a new figure."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        _, ax = pyplot.subplots(figsize=(6.4, 4.0), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Stop Matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")
