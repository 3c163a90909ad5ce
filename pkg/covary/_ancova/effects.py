"""The predicted effects of the random terms."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from covary._ancova.formula import label
from covary._ancova.inference import Inference
from covary._ancova.tables import frame
from covary._errors import DesignError, listing
from covary._mixed import predict
from covary._output.intervals import t_columns


def table(inference: Inference, level: float) -> pd.DataFrame:
    """Tabulate the effect on the response of each level of each random term, coarsest first."""
    design, model = inference.design, inference.model
    solution, trial, y = model.solution, design.trial, design.response
    components = solution.problem.coarsest_first[:-1]
    if not components:
        raise DesignError(
            "This model has no random terms, so no effects to predict. They come from blocks, "
            "unless model='fixed', and from random_treatments."
        )
    strata = {part.name: part for part in design.random_terms}
    used = np.arange(len(trial))[model.rows]
    levels: list[str] = []
    for part in components:
        stratum = strata[part.name]
        rows = stratum.factor.take(model.rows).pick(used)  # one in each level
        columns = (trial.labels[name] for name in stratum.term)
        levels += map(label, zip(*(x.levels[x.codes[rows]].tolist() for x in columns), strict=True))
    names = [part.name for part in components for _ in range(part.levels)]
    labels: dict[Hashable, Any] = {"component": names, "level": levels}
    means, variances = np.hstack([predict(solution, part) for part in components])

    notes = [f"Predicted effects on {y.name}."]
    if design.covariates:
        how = "include" if model.stacked else "leave out"
        notes.append(f"They {how} what the covariates explain.")
    notes.append(
        "The errors and intervals treat the fixed effects and the variances as known, so with few "
        "levels they are too narrow."
    )
    if zero := [x.name for x in components if not x.matrix(solution.point.theta)[0, 0]]:
        notes.append(f"The variance is estimated as zero, and so is every effect: {listing(zero)}.")
    figures = t_columns(y.scale * means, y.scale * np.sqrt(variances), np.inf, level)
    return frame(labels, figures, " ".join(notes))
