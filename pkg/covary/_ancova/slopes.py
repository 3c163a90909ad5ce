"""Which slopes between blocks a design can support.

The order of the covariates plays no part. That of a covariate's categories only breaks a tie for
the reference, in `with_references`.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from covary._ancova.covariates import Variable, kin, varied
from covary._ancova.strata import Stratum
from covary._ancova.trial import Trial
from covary._errors import listing
from covary._typing import Floats, Ints, Mask

_FEW_LEVELS = 200  # a stratum with more always has degrees of freedom to spare


def supported_slopes(
    trial: Trial,
    covariates: Sequence[Variable],
    strata: Sequence[Stratum],
    inside: Mask,
    rows: Ints | slice,
    warnings: list[str],
) -> tuple[Mask, Mask]:
    """Mark [stratum, covariate] where there is a slope, and where the covariate is centred.

    A stratum with no slope of its own would share that of the finer strata, and bias it. So the
    covariate is centred within its levels, whose random effects then carry that regression. A
    stratum that compares treatments does share the finer slope, since it must adjust them.
    """
    slopes = np.array([x.varies for x in covariates], dtype=bool).reshape(-1, len(strata)).T.copy()
    centred, alike = np.zeros_like(slopes), [kin(trial, covariates, x) for x in covariates]
    for s, stratum in enumerate(strata):
        above = [other for other in compress(strata, inside[:, s]) if other is not stratum]
        optional = [j for j, x in enumerate(covariates) if slopes[s, j] and x.lowest != s]
        for j in optional:
            if all(_only_lost_rows_vary(covariates[k], s, stratum, above) for k in alike[j]):
                slopes[s, j], name = False, trial.source(covariates[j].name)
                warnings.append(
                    f"The mean of {name!r} is the same in every level of {stratum.name!r} "
                    "that has the usual size. Only a lost plot or value makes it vary, so no slope "
                    "on it is estimated between them."
                )
        if not optional or stratum.factor.size > _FEW_LEVELS:
            continue
        used = np.unique(stratum.factor.codes[rows])
        means = np.column_stack([x.means[s] for x in covariates])[used]
        # A covariate with no slope lower down has first call on the degrees of freedom.
        needed = [x.lowest == s for x in covariates]
        basis = np.hstack([_effects(trial, stratum, above)[used], means[:, needed]])
        # Then all the measurements get a slope or none does, and then all the categories.
        # Two values are categories, whether they are written as words or as numbers.
        measured = [varied(x.values) for x in covariates]
        for kind in (True, False):
            rank = _rank(basis)
            wanted = [j for j in optional if slopes[s, j] and measured[j] == kind]
            free = [j for j in wanted if _rank(np.c_[basis, means[:, alike[j]]]) > rank]
            wider = np.hstack([basis, means[:, free]])
            if rank + len(free) == _rank(wider) < len(used):
                basis, wanted = wider, [j for j in wanted if j not in free]
            else:
                centred[s, free] = not stratum.whole_plot
            if wanted:
                slopes[s, wanted] = False
                names = listing(sorted({trial.source(covariates[j].name) for j in wanted}, key=str))
                dependent = _rank(wider) < min(rank + len(free), len(used))
                fault = "are too much alike" if dependent else "leave no degrees of freedom"
                warnings.append(
                    f"The {len(used)} levels of {stratum.name!r} {fault} for a separate slope on "
                    f"{names} between them. Means are adjusted by the slope within them."
                )
    return slopes, centred


def _effects(trial: Trial, stratum: Stratum, above: Sequence[Stratum]) -> Floats:
    """Return indicators of all else that tells a stratum's levels apart, a row for each level."""
    terms = [stratum.constant(trial, term) for term in (*trial.treatments, *trial.fixed_blocks)]
    rivals = [trial.factor(term) for term in terms if term] + [other.factor for other in above]
    parts = [np.eye(rival.size)[stratum.factor.pick(rival.codes)] for rival in rivals]
    return np.column_stack([np.ones(stratum.factor.size), *parts])


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-6))


def _only_lost_rows_vary(x: Variable, s: int, stratum: Stratum, above: Sequence[Stratum]) -> bool:
    """Whether the levels of the usual size, being at least half, all have one mean of x."""
    blocks, gaps = stratum.factor, np.isnan(x.values)
    counts = stratum.totals(~gaps).astype(int) if gaps.any() else blocks.counts
    sizes = np.bincount(counts)
    usual = counts == np.flatnonzero(sizes == sizes.max())[-1]
    if usual.all() or 2 * usual.sum() < blocks.size or not counts[usual][0]:
        return False
    means = x.means[s][usual]
    parents = blocks.pick(above[0].factor.codes)[usual] if above else np.zeros(len(means), int)
    example = np.zeros(parents.max() + 1)
    example[parents] = means
    return bool(np.abs(means - example[parents]).max() < 1e-7 and np.bincount(parents).max() > 1)
