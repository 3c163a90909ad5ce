"""Leave-one-out cross-validation of the rules, by updating the fit instead of repeating it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from covary._classify.algebra import blocks, inner
from covary._classify.discriminant import Discriminant, nearest, posterior
from covary._classify.rules import RULES
from covary._errors import DesignError, listing
from covary._typing import Floats, Ints

if TYPE_CHECKING:
    from covary._classify.fit import ClassifyRegressFit

_INDISPENSABLE = 1 - 1e-9  # the leverage of a row that its fit cannot do without


def cross_validate(fit: ClassifyRegressFit, priors: Floats) -> pd.DataFrame:
    """Predict each row from all the others, by each rule and by its own population's regression."""
    model, fits, pooled = fit._discriminant, fit._regressions, fit._regressions.pooled()
    losses = np.empty((len(RULES) + 1, len(fit._codes)))
    misclassified = 0
    for rows, block in blocks(fit._values, len(model.counts)):
        x, y, codes = block[:-1], block[-1], fit._codes[rows]
        each = np.arange(len(y))
        leverage = fits.leverages(x)[codes, each]
        _require_spare_rows(fit, rows, leverage)
        errors = y - fits.fitted(x)
        errors[codes, each] /= 1 - leverage  # only its own regression ever saw the row

        own = model.whiten(x) - model.whitened_means[:, codes]
        _require_spare_rows(fit, rows, inner(own, own) + 1 / model.counts[codes])
        criteria, counts = _criteria_without_each(model, own, codes)
        chosen = nearest(criteria)
        misclassified += int(np.count_nonzero(chosen != codes))
        losses[:, rows] = np.square(
            [
                errors[chosen, each],
                inner(posterior(criteria, priors, counts, len(x), model.df - 1), errors),
                (y - pooled.fitted(x)[0]) / (1 - pooled.leverages(x)[0]),
                errors[codes, each],
            ]
        )
    n, means = len(fit._codes), losses.mean(axis=1)
    return pd.DataFrame(
        {
            "rule": [*RULES, "oracle"],
            "mse": means,
            "std_error": [loss.std(ddof=1) / np.sqrt(n) for loss in losses],
            "difference": means - means[0],
            "difference_error": [(loss - losses[0]).std(ddof=1) / np.sqrt(n) for loss in losses],
            "misclassified": [misclassified / n, np.nan, np.nan, 0.0],
        }
    )


def _criteria_without_each(model: Discriminant, own: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """Return each row's criteria, and the samples' sizes, when that row is left out.

    `own` is the row's whitened deviation u from its sample's mean. Without the row, the scatter
    is I - k uu' and the deviation is k u, where k = n / (n - 1); Sherman and Morrison's formula
    inverts the scatter.
    """
    stretch = model.counts[codes] / (model.counts[codes] - 1)
    gain = stretch / (1 - stretch * inner(own, own))
    z = own + model.whitened_means[:, codes]
    gaps = (z - mean[:, None] for mean in model.whitened_means.T)
    distances = np.array([inner(gap, gap) + gain * inner(gap, own) ** 2 for gap in gaps])
    member = np.arange(len(model.counts))[:, None] == codes
    counts = model.counts[:, None] - member
    return np.where(member, stretch**2, 1.0) * distances * counts / (counts + 1), counts


def _require_spare_rows(fit: ClassifyRegressFit, rows: slice, leverage: Floats) -> None:
    worst = rows.start + int(leverage.argmax())
    if leverage.max() > _INDISPENSABLE:
        population = listing([fit.populations[fit._codes[worst]]])
        raise DesignError(
            f"Cross-validation leaves out each row in turn, but without row {fit._index[worst]} "
            f"of population {population} the model cannot be fitted. Add rows to that "
            "population, or use fewer predictors."
        )
