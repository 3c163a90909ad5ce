"""Where the optimiser starts."""

from __future__ import annotations

import numpy as np

from covary._mixed.component import identity
from covary._mixed.reduction import Problem
from covary._typing import Floats


def guess(problem: Problem) -> Floats:
    """Share the variance equally, unless a large crossed factor makes each step dear.

    A rough analysis of variance then saves a step. With many treatments it would cost one, since
    their means take in part of the blocks' effects.
    """
    if problem.large and problem.arrow.own > problem.arrow.shared:
        return _from_means(problem)
    return identity(problem.components) / len(problem.components)


def _from_means(problem: Problem) -> Floats:
    """Guess the variances by sweeping out each term's means in turn, the fixed terms' first."""
    model, components = problem.model, problem.components
    factors = {term.name: term.factor for term in model.random}
    variances = np.zeros((len(components), len(model.values)))
    for v, rows in enumerate(problem.rows):
        left = model.values[v][rows].copy()
        for fixed in (part.take(rows) for part in model.fixed if part.variable == v):
            column = np.ones(len(left)) if fixed.values is None else fixed.values
            codes = np.zeros(len(left), dtype=np.intp) if fixed.codes is None else fixed.codes
            squares = np.maximum(np.bincount(codes, column**2), 1e-9)
            left -= column * (np.bincount(codes, column * left) / squares)[codes]
        noise, df = np.zeros(len(components)), len(left)
        for part in (part for part in problem.coarsest_first[:-1] if v < part.order):
            k, levels = components.index(part), factors[part.name].take(rows)
            means = levels.means(left)
            left -= means[levels.codes]
            variances[k, v], noise[k] = means.var(), np.mean(1 / levels.counts)
            df -= levels.size
        variances[0, v] = left @ left / max(df, len(left) / 10)
        variances[:, v] -= noise * variances[0, v]
    pairs = zip(components, np.maximum(variances, variances[0] / 20 + 1e-4), strict=True)
    return np.concatenate([np.diag(row)[part.triangle] for part, row in pairs])
