"""From a trial to a design: the rows to use, the strata, and which model suits them."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product

import numpy as np

from covary._ancova.covariates import (
    Variable,
    covariates_of,
    share_block_values,
    shown,
    with_references,
)
from covary._ancova.formula import Term, factors, label
from covary._ancova.slopes import supported_slopes
from covary._ancova.specs import CONDITIONAL, FIXED, JOINT, Spec
from covary._ancova.strata import Stratum, confounded, distinct, nesting, not_orthogonal, strata_of
from covary._ancova.treatments import Cells, Treatments
from covary._ancova.trial import Trial
from covary._errors import DesignError, counted, suggest
from covary._input.table import usable_rows
from covary._typing import Floats, Ints, Mask

Slope = tuple[int, int]  # the positions of a stratum and of a covariate


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """All that is settled before any estimate is made."""

    trial: Trial
    spec: Spec
    reason: str  # why the model is this one
    orthogonal: bool  # the reason is that the design is orthogonal for the covariates
    rows: Ints | slice  # those of the trial that enter the likelihood
    response: Variable
    covariates: Sequence[Variable]
    affected: Collection[Hashable]  # the covariates that have a mean for each treatment
    treatments: Treatments
    strata: Sequence[Stratum]  # the rows, then the blocking terms from fine to coarse
    inside: Mask  # [i, j]: stratum j lies inside stratum i
    fixed_blocks: Sequence[Stratum]
    random_treatments: Sequence[Stratum]  # random terms in the response alone
    slopes: Mask  # [stratum, covariate]: which slopes the model has
    separate: Sequence[Cells]  # the terms by which each covariate's lowest slope differs
    centred: Mask  # [stratum, covariate]: where a covariate's means are taken out of it instead
    faults: Mapping[str, Mask]  # the user's rows that are left out, by reason
    remarks: Sequence[str]
    warnings: Sequence[str]

    @property
    def modelled(self) -> list[int]:
        """The covariates that are random variables of the model, not regressors."""
        random = self.spec.random_covariates
        return [j for j, x in enumerate(self.covariates) if random and x.varies[0]]

    @property
    def slope_strata(self) -> list[str]:
        """The names of the strata that have a row in the table of slopes."""
        names = [stratum.name for stratum in self.strata]
        if self.spec.stratum_slopes:
            return names
        return ["pooled"] if self.spec.pooled and names[1:] else names[:1]

    @property
    def slope_rows(self) -> list[Slope]:
        """The rows of that table, some of which may have no slope."""
        return [(s, j) for j in range(len(self.covariates)) for s in range(len(self.slope_strata))]

    @property
    def slope_pairs(self) -> list[Slope]:
        """The slopes that the model has, covariate by covariate."""
        return [(s, j) for j, s in np.argwhere(self.slopes.T).tolist()]

    @property
    def values(self) -> Floats:
        """The response and then the covariates, standardised, a row for each."""
        return np.array([x.values for x in (self.response, *self.covariates)])

    @property
    def complete(self) -> Mask:
        """The rows that have the response and every covariate."""
        return np.asarray(~np.isnan(self.values).any(axis=0))

    @property
    def random_terms(self) -> list[Stratum]:
        """The groupings of the rows that have random effects."""
        return [*(self.strata[1:] if self.spec.random_blocks else ()), *self.random_treatments]

    @property
    def fixed_terms(self) -> list[Stratum]:
        """The other groupings, whose effects are fixed."""
        return [*self.fixed_blocks, *(() if self.spec.random_blocks else self.strata[1:])]

    @property
    def fixed_strata(self) -> list[Stratum]:
        """The `fixed_terms`, but for those that a finer one spans."""
        blocks = sorted(self.fixed_terms, key=lambda stratum: -stratum.factor.size)
        return list(compress(blocks, nesting(blocks).sum(axis=1) == 1))

    @property
    def separate_by(self) -> Term:
        """The treatment factors by which the slopes differ."""
        return factors([cells.term for cells in self.separate])

    def position(self, name: Hashable) -> int:
        """Find the covariate that a plot is asked for; by default the first that has a slope."""
        names = [x.name for x in self.covariates]
        if not self.slopes.any():
            raise DesignError("This fit has no covariates, so no slopes to draw. Use kind='means'.")
        if name is None:
            return int(self.slopes.any(axis=0).argmax())
        inner = {part.column: x for x, part in self.trial.transforms.items() if x in names}
        if (found := name if name in names else inner.get(name)) is None:
            raise DesignError(f"{name!r} is not a covariate. {suggest(name, names)}")
        if not self.slopes[:, names.index(found)].any():
            raise DesignError(f"{name!r} has no slope in this model, so there is none to draw.")
        return names.index(found)

    def lowest(self, j: int) -> int:
        """Return the finest stratum in which covariate j has a slope."""
        return int(self.slopes[:, j].argmax())

    def treated(self, variable: Variable) -> bool:
        """Whether a variable has a mean for each treatment."""
        return variable is self.response or variable.name in self.affected

    def regressor(self, s: int, j: int) -> dict[int, int]:
        """Write the regressor for a slope as weights on covariate j's means in some strata.

        It is the mean in stratum s, less the part of that in each stratum where it is centred.
        """
        out = self.centred[:, j] & self.inside[:, s]
        if not out.any():
            return {s: 1}
        weights = -(out @ np.linalg.inv(self.inside.T)).round()
        return {s: 1} | {k: int(weight) for k, weight in enumerate(weights) if weight}

    def outer_blocks(self, stratum: Stratum) -> list[Stratum]:
        """Return the other `fixed_blocks` in which a blocking term is nested, finest first."""
        others = (outer for outer in self.fixed_blocks if outer is not stratum)
        return [outer for outer in others if stratum.factor.within(outer.factor)]

    def block_cells(self, stratum: Stratum) -> Cells:
        """Lay out a fixed blocking term. A mean averages its levels, within any that nest it."""
        responded = np.zeros(len(self.trial), dtype=bool)
        responded[self.rows] = True
        responded &= ~np.isnan(self.response.values)
        cells = Cells.of(self.trial, stratum.term, stratum.whole_plot, responded)
        example = cells.of_row.take(responded).pick(np.flatnonzero(responded))  # a row in each
        shares, members = np.ones(len(example)), np.arange(len(example))
        for outer in self.outer_blocks(stratum):
            codes = outer.factor.codes[example]
            shares /= np.bincount(codes[np.unique(members, return_index=True)[1]])[codes]
            members = codes
        groups = self.trial.factor(stratum.whole_plot).codes[example]
        return replace(cells, shares=shares / np.bincount(groups, shares)[groups])


def plan(
    given: Trial, asked: Spec | None, affected: Collection[Hashable], lost: Mapping[str, Mask] = {}
) -> Design:
    """Settle the design, and the model if none is `asked` for. `lost` rows are left out."""
    gaps = given.gaps()
    faults = _unusable(given, gaps, bool(affected)) | dict(lost)
    remarks: list[str] = []
    trial = with_references(_without(given, faults))
    if (asked or JOINT).random_covariates and trial.covariates and gaps:
        trial, lacking = share_block_values(trial, strata_of(trial, [])[0], remarks)
        extra = {f"its whole block lacks {name!r}": mask for name, mask in lacking.items()}
        # A fixed block's effect on a variable cannot be estimated without a value of it.
        for term, (name, gap) in product(trial.fixed_blocks, trial.gaps().items()):
            codes = trial.factor(term).codes
            why = f"its level of {label(term)!r} has no value of {trial.source(name)!r}"
            extra[why] = (np.bincount(codes, ~gap) == 0)[codes]
        faults |= {reason: trial.spread(mask, False) for reason, mask in extra.items()}
        trial = _without(trial, extra)

    strata, fixed = strata_of(trial, remarks)
    random_treatments = distinct(trial, trial.random_treatments, strata + fixed, remarks)
    inside = nesting(strata)
    response = Variable.of(
        trial.response, trial.numbers[trial.response], strata[:1], inside[:1, :1]
    )
    covariates = covariates_of(trial, strata, inside)
    spec, reason, orthogonal = _choose(asked, trial, covariates, strata, fixed, bool(affected))

    needed = [response] if spec.random_covariates else [response, *covariates]
    gapped = set(map(given.source, gaps))
    absent = {x.name: np.isnan(x.values) for x in needed if trial.source(x.name) in gapped}
    usable = ~np.any(list(absent.values()), axis=0) if absent else slice(None)
    rows: Ints | slice = slice(None)
    if not spec.random_covariates:
        counts = " (its covariates still count in their means)" if covariates else ""
        for name, mask in absent.items():
            why = f"{trial.source(name)!r} is missing{counts if name == trial.response else ''}"
            faults[why] = trial.spread(mask, False) | faults.get(why, False)
        rows = slice(None) if isinstance(usable, slice) else np.flatnonzero(usable)
    elif absent:
        # A covariate that is constant within blocks is a regressor, not a value to be modelled.
        modelled = [response, *(x for x in covariates if x.varies[0])]
        blank = np.all([np.isnan(x.values) for x in modelled], axis=0)
        faults["it has only its block's covariates"] = trial.spread(blank, False)
        rows = np.flatnonzero(~blank) if blank.any() else rows
    if len(response.values[rows]) == 0:
        usable_rows(len(trial.index), faults)  # raises, with the reasons

    for name in trial.categories:  # one with no analysed response can have no effect
        codes = trial.category(name)
        if (stray := ~np.isin(codes, [-1, *np.unique(codes[usable])])).any():
            why = f"its category of {name!r} has no usable response"
            stray = trial.spread(stray, False)[given.rows] | lost.get(why, False)
            return plan(given, asked, affected, {**lost, why: stray})

    warnings: list[str] = []
    if trial.blocks and len(strata + fixed) == 1:
        warnings.append("No blocking term groups the rows, so the model has no blocks.")
    treatments = Treatments.of(trial, usable, warnings)
    slopes = np.zeros((len(strata), len(covariates)), dtype=bool)
    centred = slopes.copy()
    if spec.stratum_slopes:
        slopes, centred = supported_slopes(trial, covariates, strata, inside, rows, warnings)
    else:
        slopes[0] = [spec.random_blocks or x.varies[0] for x in covariates]
    for x in covariates:
        if x.lowest:
            (remarks if spec.random_blocks else warnings).append(
                f"{shown(trial, covariates, x)!r} is constant within the levels of "
                f"{strata[x.lowest].name!r}, so {spec.block_covariate}."
            )
    return Design(
        trial=trial,
        spec=spec,
        reason=reason,
        orthogonal=orthogonal,
        rows=rows,
        response=response,
        covariates=covariates,
        affected=[x for x in trial.covariates if trial.source(x) in map(given.source, affected)],
        treatments=treatments,
        strata=strata,
        inside=inside,
        fixed_blocks=fixed,
        random_treatments=random_treatments,
        slopes=slopes,
        separate=_separate(trial, treatments, usable) if slopes.any() else [],
        centred=centred,
        faults=faults,
        remarks=list(dict.fromkeys(remarks)),
        warnings=list(dict.fromkeys(warnings)),
    )


def unadjusted(design: Design, trial: Trial, response: Floats, keep: Mask) -> Design:
    """Plan some rows' analysis with no covariates. Blocks are random if the design's are."""
    numbers = {trial.response: response}
    bare = replace(trial, covariates=[], categories={}, separate_slopes=[], numbers=numbers)
    return plan(bare.take(keep), CONDITIONAL if design.spec.random_blocks else FIXED, ())


def _separate(trial: Trial, treatments: Treatments, usable: Mask | slice) -> list[Cells]:
    """Lay out the terms by which the slopes differ, but for those that another contains."""
    terms = dict.fromkeys(map(treatments.closed, trial.separate_slopes))
    for term in terms:
        if not any(set(term) <= cells.levels.keys() for cells in treatments.cells):
            raise DesignError(
                f"separate_slopes has the term {label(term)!r}, which treatments lacks. Add it "
                "there, or join its factors by '+'."
            )
    widest = [term for term in terms if not any(set(term) < set(other) for other in terms)]
    return [Cells.of(trial, term, term, usable) for term in widest]


def _unusable(trial: Trial, gaps: Mapping[Hashable, Mask], affected: bool) -> dict[str, Mask]:
    """Mark the rows that no model can use, by reason."""
    faults = {f"{name!r} is missing": gaps[name] for name in trial.labels if name in gaps}
    if all(name in gaps for name in trial.numbers):
        empty = "every measurement" if trial.covariates else repr(trial.response)
        faults[f"{empty} is missing"] = np.all([gaps[name] for name in trial.numbers], axis=0)
    if affected and trial.response in gaps:
        rest = _without(trial, faults)
        seen, silent = ~np.isnan(rest.numbers[rest.response]), np.zeros(len(rest), dtype=bool)
        for cells in map(rest.factor, rest.treatments):
            silent |= (np.bincount(cells.codes, seen) == 0)[cells.codes]
        faults["its treatment has no response at all"] = rest.spread(silent, False)
    return faults


def _without(trial: Trial, faults: Mapping[str, Mask]) -> Trial:
    lost = np.any([np.zeros(len(trial), dtype=bool), *faults.values()], axis=0)
    if lost.all():
        usable_rows(len(trial), faults)  # raises, with the reasons
    return trial.take(~lost)


def _choose(
    asked: Spec | None,
    trial: Trial,
    covariates: Sequence[Variable],
    strata: Sequence[Stratum],
    fixed: Sequence[Stratum],
    affected: bool,
) -> tuple[Spec, str, bool]:
    """Return the model, the reason for it, and whether that is the design's orthogonality."""
    if asked and asked.random_covariates and trial.separate_slopes:
        raise DesignError(
            "The joint model has one slope for all treatments, so it cannot take separate_slopes. "
            "Use model='auto'."
        )
    if asked and (asked.random_covariates or not asked.stratum_slopes):
        return asked, "It was asked for.", False
    if not any(x.varies[0] for x in covariates):
        lack = "varies within blocks" if covariates else "is given"
        return CONDITIONAL, f"No covariate {lack}.", False
    missing = {name: count for name, count in trial.missing().items() if name != trial.response}
    gaps = [f"{name!r} is missing in {counted(n, 'row')}" for name, n in missing.items()]
    fault = "; ".join(gaps) or not_orthogonal(strata, fixed)
    if affected and not fault and (fault := confounded(trial, strata)):
        fault = f"the treatments differ in the covariates, and {fault}"
    if not fault:
        return CONDITIONAL, "The design is orthogonal for the covariates.", True
    reason = f"The design is not orthogonal for the covariates: {fault}."
    if trial.separate_slopes:
        return CONDITIONAL, f"{reason} But the joint model cannot have separate slopes.", False
    if asked:
        reason = f"It was asked for. {reason} It therefore only approximates model='joint'."
    return asked or JOINT, reason, False
