"""The table that sets R's figures beside ours."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def side_by_side(
    quantities: Sequence[str],
    python: ArrayLike,
    r: ArrayLike,
    *,
    relative: float = 1e-5,
    absolute: ArrayLike = 0.0,
) -> pd.DataFrame:
    """Compare figures of one kind. Two that are both undefined agree."""
    ours, theirs = np.ravel(python).astype(float), np.ravel(r).astype(float)
    difference = ours - theirs
    close = np.abs(difference) <= np.maximum(relative * np.abs(theirs), np.ravel(absolute))
    return pd.DataFrame(
        {
            "quantity": list(quantities),
            "python": ours,
            "r": theirs,
            "difference": difference,
            "agrees": close | (np.isnan(ours) & np.isnan(theirs)),
        }
    )
