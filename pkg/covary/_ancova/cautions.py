"""The warnings of a fit: what stands, but needs the analyst's attention."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import compress

import numpy as np

from covary._ancova import parallel
from covary._ancova.balance import Balance
from covary._ancova.design import Design
from covary._ancova.formula import label, quoted
from covary._ancova.inference import Inference
from covary._ancova.model import Model
from covary._ancova.strata import confounded
from covary._ancova.treatments import Cells
from covary._errors import counted, listing, option
from covary._limits import MOST_MEANS
from covary._mixed.solvers import EM_GAVE_WAY


def warnings(inference: Inference, balance: Balance) -> tuple[str, ...]:
    """List what needs the analyst's attention."""
    design, solution = inference.design, inference.model.solution
    found, treatments = list(design.warnings), design.treatments
    empty = [
        cells for cells in treatments.cells if treatments.count(cells.term) > cells.of_row.size
    ]
    for cells in empty:
        count = counted(treatments.count(cells.term) - cells.of_row.size, "empty cell")
        found.append(
            f"{label(cells.term)!r} has {count}. Means and contrasts that need them are not "
            f"estimable, and are given as NaN.{_control(design, cells)}"
        )
    if inference.unadjusted:
        found.append(
            f"{counted(inference.unadjusted, 'response')} cannot be adjusted: a covariate is "
            "missing throughout the treatment, and the treatments differ in it. A mean that needs "
            "them is given as NaN."
        )
    elif flat := _flat(inference):
        found += flat
    elif aliased := [x for x in design.trial.categories if x in inference.model.aliased]:
        found.append(
            f"Some categories of {listing(aliased)} cannot be told from the blocks, the treatments "
            "or the other covariates. What is not estimable is given as NaN. Merge each such "
            "category with another."
        )
    elif not empty and _disconnected(inference.model):
        found.append(
            "The design is disconnected: some treatments' effects cannot be told from those of "
            "fixed blocks or other factors. What is not estimable is given as NaN."
        )
    found += [
        f"{label(stratum.whole_plot)!r} is constant within the levels of {stratum.name!r}, which "
        "are fixed. So its tests and differences hold for these levels alone, and ignore how much "
        "they vary. To compare its effects, make them random."
        for stratum in design.fixed_strata
        if stratum.whole_plot
    ]
    filled = any(np.isnan(design.covariates[j].values).any() for j in design.modelled)
    if filled and not design.affected and balance.differing:
        found.append(f"The treatments differ in {listing(balance.differing)}. {assumed(design)}")
    orders = {part.name: part.order for part in solution.problem.components}
    for name in solution.chart.singular:
        what = "variance of {!r} is zero"
        what = what if orders[name] == 1 else "covariance matrix of {!r} is singular"
        found.append(
            f"The estimated {what.format(name)}, on the boundary of what is possible. This is "
            "common with few levels. The estimates are those of the best fit there, and tests "
            "between those levels err on the side of caution."
        )
    if solution.em_gave_way:
        found.append(EM_GAVE_WAY)
    return tuple(found)


def biased(design: Design, balance: Balance) -> bool:
    """Whether the model takes a covariate to have one mean, though the treatments differ in it."""
    if not balance.differing or (design.affected and design.modelled):
        return False
    mixed = design.spec.random_blocks and confounded(design.trial, design.strata)
    return bool(design.modelled or mixed)


def assumed(design: Design) -> str:
    """Say what to do about a `biased` model. Only the joint one heeds covariates_affected."""
    remedy = "the default model"
    if design.modelled:
        remedy += f" and method, or {option('covariates_affected', True)}"
    elif design.separate:
        remedy = f"{option('model', 'fixed')}, which keeps the separate slopes"
    return f"This model assumes that they do not, so its means may be biased. Use {remedy}."


def _flat(inference: Inference) -> list[str]:
    """Name the levels in which a separate slope cannot be estimated."""
    design, model = inference.design, inference.model
    lost: dict[Hashable, list[str]] = {}
    if design.separate and model.solution.problem.rank.null[model.slope_columns].any():
        for j in np.flatnonzero(design.slopes.any(axis=0)).tolist():
            grid = parallel.slopes(inference, j, "full", None)
            own = lost.setdefault(design.trial.source(design.covariates[j].name), [])
            own += compress(grid.names, np.isnan(grid.each()[0]))
    return [
        f"{name!r} varies too little in {listing(sorted(set(levels)))} for a slope of their own. "
        "What needs one is given as NaN. Separate the slopes by a coarser term, or not at all."
        for name, levels in lost.items()
        if levels
    ]


def _control(design: Design, cells: Cells) -> str:
    """If one level of a factor is a control, with no levels of the others, show how to say so."""
    for name, codes in cells.levels.items():
        for code, level in enumerate(design.treatments.levels[name].tolist()):
            own = codes == code
            tied = [x for x, c in cells.levels.items() if np.array_equal(c == c[own][0], own)]
            if len(tied) > 1 and design.treatments.nested.keys().isdisjoint(tied):
                rest = [quoted(x) for x in cells.term if x not in tied]
                formula = " * ".join([f"treated/({' * '.join(map(quoted, tied))})", *rest])
                return (
                    f" If {level!r} is a control, add a column 'treated' that says whether "
                    f"{name!r} is not {level!r}, and give {option('treatments', formula)}."
                )
    return ""


def _disconnected(model: Model) -> bool:
    """Whether the levels of some treatment term cannot all be compared."""
    treatments, null = model.design.treatments, model.solution.problem.rank.null
    for term in map(treatments.closed, treatments.terms) if null.size else []:
        if treatments.count(term) <= MOST_MEANS:
            aliased = (
                treatments.weights(model.terms[0], term, term)[0] @ null[model.term_columns[0]]
            )
            if np.ptp(aliased, axis=0).max() > 1e-7:
                return True
    return False
