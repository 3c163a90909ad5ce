"""Slopes that differ between treatments: their estimates, and their test."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from covary._ancova.design import plan
from covary._ancova.formula import label
from covary._ancova.grid import FTest, ReferenceGrid
from covary._ancova.inference import DfMethod, ErrorKind, Inference
from covary._ancova.model import Model
from covary._ancova.specs import CONDITIONAL
from covary._errors import CovaryError


def univariate(inference: Inference) -> Model | None:
    """Return the fit's own model or, for the joint one, the conditional model if there is one."""
    if not inference.design.modelled:
        return inference.model
    try:
        return Model.of(plan(inference.design.trial, CONDITIONAL, ()), restricted=True)
    except CovaryError:
        return None


def tests(model: Model | None, se: ErrorKind, df: DfMethod | None) -> tuple[dict[Any, FTest], str]:
    """Test that the treatments share one slope, on each covariate and then all. Add a note."""
    if model is None:
        return {}, "Too few rows are complete for this test."
    design = model.design
    if not design.separate:
        try:
            design = replace(design, separate=design.treatments.cells)
            model = Model.of(design, restricted=True)  # ML would not charge for so many slopes
        except CovaryError as error:
            return {}, f"A slope for each treatment could not be fitted. {error}"
    owners = np.array([j for j, _, _ in model.departures], dtype=int)
    owners = owners.repeat([len(columns) - 1 for _, _, columns in model.departures])
    found = {}
    if len(owners):
        weights = np.eye(len(model.solution.coefficients))[model.slope_columns[: len(owners)]]
        grid = Inference(model).combinations({}, weights, weights[:, :0], se, df)
        sources = [design.trial.source(design.covariates[j].name) for j in owners]
        for source in dict.fromkeys(sources):
            found[source] = grid.test(np.eye(len(owners))[[x == source for x in sources]])
        if len(design.trial.sources) > 1:
            found["(all)"] = grid.test(np.eye(len(owners)))
    terms = " + ".join(label(cells.term) for cells in design.separate)
    return found, f"The slopes are compared by {terms}."


def slopes(inference: Inference, j: int, se: ErrorKind, df: DfMethod | None) -> ReferenceGrid:
    """Estimate covariate j's slope in its lowest stratum, at each level that has its own."""
    design, model = inference.design, inference.model
    by = design.separate_by
    shifts = np.zeros((len(design.strata), design.treatments.count(by), len(design.covariates)))
    level = model.weights(0, by, by, shifts)[0]
    shifts[design.lowest(j), :, j] = 1
    weights, absent = model.weights(0, by, by, shifts)
    weights = (weights - level) / design.covariates[j].scale
    return inference.combinations(design.treatments.grid(by), weights, absent, se, df)
