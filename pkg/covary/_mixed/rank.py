"""Which columns of a design matrix are aliased, and so which functions are estimable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from covary._typing import Floats, Mask

# A column is aliased when the others leave less than this share of its sum of squares.
_ALIASED = 1e-10


@dataclass(frozen=True, eq=False)
class Rank:
    """A basis among the columns. Each column of `null` writes a dropped one in its terms."""

    kept: Mask
    null: Floats

    @classmethod
    def of(cls, gram: Floats, lengths: Floats, ordered: int) -> Rank:
        """Find a basis from X'X, given the columns' squared lengths before any absorption.

        Among the last `ordered` columns, a later one gives way to an earlier. Which of the
        others are dropped affects nothing that is estimable.
        """
        scale = 1 / np.sqrt(np.where(lengths > 0, lengths, 1))
        gram = gram * scale * scale[:, None]
        free = len(gram) - ordered
        kept = np.zeros(len(gram), dtype=bool)
        fitted: Floats
        head = gram[:free, :free]
        if np.count_nonzero(head) == np.count_nonzero(head.diagonal()):
            kept[:free] = head.diagonal() > _ALIASED
            fitted = gram[kept, free:] / gram.diagonal()[kept, None]
        else:
            _, pivots, rank, _ = lapack.dpstrf(head, tol=_ALIASED)
            kept[pivots[:rank] - 1] = True
            fitted = _solve(gram, kept, gram[kept, free:])
        rest = gram[free:, free:] - gram[free:, kept] @ fitted
        for k in range(ordered):
            if rest[k, k] > _ALIASED:
                kept[free + k] = True
                rest = rest - np.outer(rest[k], rest[k] / rest[k, k])

        null = np.zeros((len(gram), np.count_nonzero(~kept)))
        if null.size:
            null[~kept] = np.eye(null.shape[1])
            null[kept] = -_solve(gram, kept, gram[np.ix_(kept, ~kept)])
            null *= scale[:, None] / scale[~kept]
        return cls(kept, null)


def _solve(gram: Floats, kept: Mask, right: Floats) -> Floats:
    return cho_solve(cho_factor(gram[np.ix_(kept, kept)]), right) if right.size else right
