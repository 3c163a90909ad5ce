"""The strata of a design: its distinct blocking factors, and how they nest and cross."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np

from covary._ancova.formula import Term, factors, label
from covary._ancova.trial import Trial
from covary._errors import DesignError
from covary._mixed import Factor
from covary._typing import Mask


@dataclass(frozen=True, eq=False)
class Stratum:
    """A blocking factor. `whole` lists the treatment factors that are constant in its levels."""

    term: Term
    factor: Factor
    whole: Term

    @property
    def name(self) -> str:
        """The term, in R's notation."""
        return label(self.term)


def distinct(
    trial: Trial, terms: Sequence[Term], taken: Sequence[Stratum], notes: list[str]
) -> list[Stratum]:
    """Return the terms that have a variance of their own, finest first, and note the others."""
    treatments = {name: trial.factor((name,)) for name in factors(trial.treatments)}
    found: list[Stratum] = []
    for term in terms:
        factor, name = trial.factor(term), label(term)
        twins = [
            other.name
            for other in [*taken, *found]
            if other.factor.size == factor.size and factor.within(other.factor)
        ]
        whole = tuple(key for key, treatment in treatments.items() if _constant(treatment, factor))
        fixed = [
            part
            for part in trial.treatments
            if set(part) <= set(whole) and trial.factor(part).size == factor.size
        ]
        if factor.size == 1:
            notes.append(f"{name!r} has only one level, so it is not in the model.")
        elif factor.size == len(trial):
            notes.append(f"Each level of {name!r} is one row, so it is the residual.")
        elif twins:
            notes.append(f"{name!r} groups the rows as {twins[0]!r} does, so it counts once.")
        elif not fixed:
            found.append(Stratum(term, factor, whole))
        elif not any(set(term) < set(other) for other in terms):
            raise DesignError(
                f"The random term {name!r} groups the rows as the treatment {label(fixed[0])!r} "
                "does, so its variance cannot be told from the treatments' effects. Give it one "
                "role, or name the column that tells apart the replicates of a treatment. For "
                "fixed blocks, use model='fixed'."
            )
        # Otherwise it is the treatment in "treatment/plot", which only labels the plots.
    return sorted(found, key=lambda stratum: -stratum.factor.size)


def _constant(treatment: Factor, blocks: Factor) -> bool:
    # Most treatments vary within blocks, which the first rows usually show.
    head = Factor(blocks.codes[:256], blocks.size)
    return head.within(Factor(treatment.codes[:256], treatment.size)) and blocks.within(treatment)


def nesting(strata: Sequence[Stratum]) -> Mask:
    """Mark [i, j] if stratum j lies within stratum i. The rows themselves are stratum 0."""
    inside = np.eye(len(strata) + 1, dtype=bool)
    inside[:, 0] = True
    for (j, fine), (i, coarse) in combinations(enumerate(strata, 1), 2):
        inside[i, j] = fine.factor.within(coarse.factor)
    return inside


def not_orthogonal(strata: Sequence[Stratum], inside: Mask) -> str | None:
    """Say why the blocks do not form an orthogonal design (Section 4.1), if they do not."""
    for stratum in strata:
        least, most = stratum.factor.counts.min(), stratum.factor.counts.max()
        if least != most:
            return f"the levels of {stratum.name!r} hold from {least:,} to {most:,} rows"
    for (j, fine), (i, coarse) in combinations(enumerate(strata, 1), 2):
        if not inside[i, j]:
            above = [other.factor.size for other in compress(strata, inside[1:, i] & inside[1:, j])]
            if not _evenly_crossed(fine.factor, coarse.factor, max(above, default=1)):
                return f"{fine.name!r} and {coarse.name!r} are not evenly crossed"
    return None


def confounded(trial: Trial, strata: Sequence[Stratum]) -> str | None:
    """Say where blocks differ in their treatments, other than as whole plots do."""
    cells = trial.factor(factors(trial.treatments))
    for stratum in strata:
        groups = trial.factor(stratum.whole).size if stratum.whole else 1
        if not _evenly_crossed(cells, stratum.factor, groups):
            return f"the levels of {stratum.name!r} do not all hold the same treatments"
    return None


def _evenly_crossed(a: Factor, b: Factor, groups: int) -> bool:
    """Whether two factors meet in proportion, within each of the groups that nest them both."""
    both = a.cross(b)
    expected = a.counts[both.pick(a.codes)] * b.counts[both.pick(b.codes)]
    return bool((both.counts * len(a.codes) == expected * groups).all())
