"""Covariates, split into the strata in which they vary."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covary._ancova.strata import Stratum, nesting, strata_of
from covary._ancova.trial import Trial, indicator, unvarying
from covary._errors import DesignError, counted, listing
from covary._mixed import Factor
from covary._typing import Floats, Mask

_FLAT = 1e-11  # a share of a sum of squares that is only rounding error


@dataclass(frozen=True, eq=False, kw_only=True)
class Variable:
    """A measurement, standardised: the user's column is ``centre + scale * values``."""

    name: Hashable
    centre: float
    scale: float
    values: Floats
    means: Sequence[Floats]  # for each stratum, the mean in each of its levels
    varies: Mask  # for each stratum, whether those means vary beyond what coarser strata explain

    @property
    def lowest(self) -> int:
        """The finest stratum in which it varies."""
        return int(self.varies.argmax())

    @property
    def original(self) -> Floats:
        """The values in the user's units."""
        return self.centre + self.scale * self.values

    @classmethod
    def of(cls, name: Hashable, raw: Floats, strata: Sequence[Stratum], inside: Mask) -> Variable:
        """Standardise a column, and take its means over every row that has it."""
        gaps = np.isnan(raw)
        seen: Mask | slice = ~gaps if gaps.any() else slice(None)
        known = raw[seen]
        if len(known) == 0 or known.min() == known.max():
            raise unvarying(name)
        centre = float(known.mean())
        values = raw - centre
        scale = float(np.sqrt(values[seen] @ values[seen] / len(known)))
        values /= scale
        means = [stratum.means(values) for stratum in strata]
        squares = [float(len(known))]  # the sum of squares that each stratum's means explain
        for stratum, mean in zip(strata[1:], means[1:], strict=True):
            counts = stratum.totals(~gaps) if gaps.any() else stratum.factor.counts
            squares.append(float(counts @ mean**2))
        above = np.where(inside & ~np.eye(len(inside), dtype=bool), np.c_[squares], 0).max(axis=0)
        varies = squares - above > _FLAT * len(known)
        return cls(name=name, centre=centre, scale=scale, values=values, means=means, varies=varies)


def varied(values: Floats) -> bool:
    """Whether there are three values or more, as a measurement has and a category's column not."""
    return bool(((values > np.nanmin(values)) & (values < np.nanmax(values))).any())


def with_references(trial: Trial) -> Trial:
    """Where some categories fill whole blocks, make the commonest of the others the reference.

    Each of the former is then a covariate of whole blocks, whichever label sorts first.
    """
    strata = strata_of(trial, [])[0] if trial.categories else []
    for name, keys in trial.categories.items():
        codes, inside = trial.category(name), nesting(strata)
        columns = (indicator(codes, k) for k in range(len(keys)))
        lowest = [Variable.of(name, column, strata, inside).lowest for column in columns]
        if min(lowest) < max(lowest):
            counts = np.bincount(codes[codes >= 0]) * np.equal(lowest, min(lowest))
            trial = trial.with_reference(name, int(counts.argmax()))
    return trial


def covariates_of(trial: Trial, strata: Sequence[Stratum], inside: Mask) -> list[Variable]:
    """Standardise the covariates. Each varies wherever any of its `kin` does."""
    found = [Variable.of(name, trial.numbers[name], strata, inside) for name in trial.covariates]
    return [
        replace(x, varies=np.any([found[k].varies for k in kin(trial, found, x)], axis=0))
        for x in found
    ]


def kin(trial: Trial, covariates: Sequence[Variable], x: Variable) -> list[int]:
    """Return the positions of the columns that share x's source and its lowest stratum.

    They are judged together, or the model would depend on which category comes first.
    """
    return [k for k in trial.columns_of(x.name) if covariates[k].lowest == x.lowest]


def shown(trial: Trial, covariates: Sequence[Variable], x: Variable) -> Hashable:
    """Name x's source, or x itself if it is a category that fills blocks while others do not."""
    least = min(covariates[k].lowest for k in trial.columns_of(x.name))
    return x.name if x.lowest > least else trial.source(x.name)


def share_block_values(
    trial: Trial, strata: Sequence[Stratum], remarks: list[str]
) -> tuple[Trial, dict[Hashable, Mask]]:
    """Fill the gaps in any covariate that is constant within blocks, from the block's other rows.

    Also mark the rows whose whole block lacks it: the joint model conditions on such a
    covariate, so it cannot use them.
    """
    numbers, lacking = dict(trial.numbers), {}
    covariates = covariates_of(trial, strata, nesting(strata))
    for x in covariates:
        name, raw, gaps = x.name, numbers[x.name], np.isnan(x.values)
        if gaps.any() and x.lowest:
            stratum = strata[x.lowest]
            by_level = np.full(stratum.factor.size, np.nan)
            by_level[stratum.factor.codes[~gaps]] = raw[~gaps]
            numbers[name] = np.where(gaps, by_level[stratum.factor.codes], raw)
            lacking[trial.source(name)] = still = np.isnan(numbers[name])
            if filled := int(gaps.sum() - still.sum()):
                remarks.append(
                    f"{shown(trial, covariates, x)!r} was carried to {counted(filled, 'row')} "
                    f"from the other rows in the same level of {stratum.name!r}."
                )
    return replace(trial, numbers=numbers), lacking


def check_independent(
    covariates: Sequence[Variable], cells: Factor, without: Mask | bool = False
) -> None:
    """Refuse covariates that the joint model cannot tell from the treatments or each other."""
    values = np.array([x.values for x in covariates])
    complete = ~(without | np.isnan(values).any(axis=0))
    values, cells = values[:, complete], cells.take(complete)
    if values.shape[1] < cells.size + len(covariates):
        return  # too few complete rows to judge; the optimiser will notice any dependence
    means = cells.means(values)
    gram = values @ values.T - means * cells.counts @ means.T
    for j in range(len(covariates)):
        weights = np.linalg.solve(gram[:j, :j], gram[:j, j])
        if gram[j, j] - gram[j, :j] @ weights < 1e-10 * values.shape[1]:
            partners = [x.name for x, w in zip(covariates, weights, strict=False) if abs(w) > 1e-6]
            raise collinear(covariates[j].name, partners)


def collinear(name: Hashable, partners: Sequence[Hashable]) -> DesignError:
    """Explain that a covariate is determined by others, or else by the design."""
    cause = f"collinear with {listing(partners)}" if partners else "fixed by the design's factors"
    return DesignError(
        f"Covariate {name!r} is {cause} in the rows analysed, so it can have no slope of its own. "
        "Remove it from covariates."
    )
