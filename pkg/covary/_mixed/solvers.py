"""Ways to the maximum of the likelihood. The deviances that they visit are appended to `path`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covary._errors import ConvergenceError, CovaryError, DesignError
from covary._mixed.cone import Chart, inverse_root
from covary._mixed.likelihood import Likelihood
from covary._typing import Floats

# The decrement is about the squared distance to the optimum, in standard errors.
_CONVERGED = 1e-14
_UNSEEN = 1e-10  # a change in the deviance that rounding may hide, so the gradient is trusted
_NEAR = 0.5  # further out, Fisher scoring takes better steps than Newton's method
_FLATTEST = 1e-3  # the least curvature that is believed, beside the expected
_QUICK = 10  # a cheap step must shrink the decrement by this factor
_PATIENCE = 20
_NEWTON_STEPS = 200
EM_STEPS = 2_000
EM_GAVE_WAY = (
    f"EM had not converged after {EM_STEPS:,} steps, as happens near a boundary. Newton's method "
    "went on from there to the optimum."
)
_EXACT = 1e-13  # a residual variance this small, beside the total, is lost in rounding


def newton(point: Likelihood, path: list[float], known: Likelihood | None = None) -> Likelihood:
    """Run Fisher scoring and then Newton's method, within the semi-definite matrices.

    A run that comes close to a `known` optimum stops there.
    """
    previous = np.inf
    for count in range(_NEWTON_STEPS):
        if known and (gap := point.theta - known.theta) @ known.expected_hessian @ gap < 0.1:
            return known
        chart = Chart(point.problem.components, point.theta, point.gradient)
        step, decrement = _step(point, chart, creeping=count > _PATIENCE)
        if decrement < _CONVERGED or previous / 2 < decrement < point.noise:
            return point
        point, previous = _search(point, chart, step), decrement
        path.append(point.deviance)
    raise _stuck(point, f"did not converge in {_NEWTON_STEPS} steps")


def average_information(point: Likelihood) -> Iterator[Likelihood]:
    """Yield the points of cheap steps towards the optimum, for as long as they gain quickly.

    The average information is that of Gilmour, Thompson and Cullis (1995). It is close to the
    observed when every variance has many levels, or when the design is nearly orthogonal.
    """
    previous = np.inf
    for count in range(_PATIENCE):
        chart = Chart(point.problem.components, point.theta, point.gradient)
        root = inverse_root(chart.curvature(point.scoring_hessian))
        if root is None:
            return
        step, decrement = _newton_step(point, chart, root)
        if decrement < _CONVERGED or (count > 3 and decrement > previous / _QUICK):
            return
        try:
            point, previous = _search(point, chart, step), decrement
        except CovaryError:  # the exact information may do better, or else will say why not
            return
        yield point


def em(point: Likelihood, path: list[float]) -> tuple[Likelihood, bool]:
    """Run the EM algorithm of Booth et al., Section 5.3, and say whether it converged.

    Equations (18) and (19) average E[b b' | data] over a factor's levels, which is the present
    matrix plus a multiple of the score. The fixed effects are at the fixed point of (20), which
    is generalised least squares.
    """
    problem = point.problem
    for count in range(1, EM_STEPS + 1):
        theta = point.theta.copy()
        for part in problem.components:
            matrix = part.matrix(point.theta)
            change = matrix @ part.score(point.gradient) @ matrix / part.levels
            theta[part.parameters] -= change[part.triangle]
        try:
            point = Likelihood(problem, theta, point.restricted)
        except np.linalg.LinAlgError as error:
            raise _stuck(point, "met singular equations") from error
        _check_residual(point)
        path.append(point.deviance)
        # Small steps do not show that EM has arrived, so ask how far the optimum still is.
        if count % 10 == 0 and path[-2] - path[-1] < 1e-9 + point.noise:
            chart = Chart(problem.components, point.theta, point.gradient)
            if _step(point, chart)[1] < 100 * _CONVERGED:
                return point, True
    return point, False


def _step(point: Likelihood, chart: Chart, creeping: bool = False) -> tuple[Floats, float]:
    gradient = chart.moves @ point.gradient
    root = inverse_root(chart.curvature(point.expected_hessian))
    if root is None:
        raise _stuck(point, "reached a point where the variances cannot be told apart")
    if np.sum((gradient @ root) ** 2) < _NEAR:
        ratios, axes = np.linalg.eigh(root.T @ chart.curvature(point.hessian) @ root)
        # Scoring creeps where the deviance curves downwards. Then go as far as if it curved up.
        if ratios[0] > 0 or creeping:
            root = root @ axes / np.sqrt(np.maximum(np.abs(ratios), _FLATTEST))
    return _newton_step(point, chart, root)


def _newton_step(point: Likelihood, chart: Chart, root: Floats) -> tuple[Floats, float]:
    """Return the step and its decrement, given a root of the inverse curvature."""
    whitened = chart.moves @ point.gradient @ root
    return -(root @ whitened) @ chart.moves, float(whitened @ whitened)


def _search(point: Likelihood, chart: Chart, step: Floats) -> Likelihood:
    reach = chart.reach(step)
    size = 1.0 if reach[0] > 1 + 1e-6 else 0.9 * reach[0]  # the residual's stays regular
    edge = min(reach[1:], default=np.inf)
    for _ in range(60):
        theta = chart.move(size * step)
        try:
            trial = Likelihood(point.problem, theta, point.restricted)
        except np.linalg.LinAlgError:
            size /= 2
            continue
        promised = min(float(point.gradient @ (theta - point.theta)), 0)
        if trial.deviance <= point.deviance + 1e-4 * promised + max(point.noise, _UNSEEN):
            _check_residual(trial)
            return trial
        # Stop on the boundary if it lies between: halving would approach it for ever.
        size = edge if size / 2 <= edge < size else size / 2
    raise _stuck(point, "could not improve on a point that is not an optimum")


def _check_residual(point: Likelihood, least: float = _EXACT) -> None:
    values, vectors = np.linalg.eigh(point.problem.components[0].matrix(point.theta))
    if values[0] < least:
        raise exact_fit(point.problem.model.names[np.flatnonzero(abs(vectors[:, 0]) > 0.01)[0]])


def exact_fit(name: str) -> DesignError:
    """Explain that a variable has no residual variance."""
    return DesignError(
        f"The treatments, blocks and covariates leave {name!r} no residual variance, or too little "
        "to estimate. Check that no column is computed from the others. If a covariate all but "
        "equals the response, analyse their difference, or use model='conditional'. If the trial "
        "is small, it has too few plots for this model: remove a covariate or a blocking term."
    )


def _stuck(point: Likelihood, what: str) -> ConvergenceError:
    _check_residual(point, 1e-4)  # the usual cause, which has a better message
    return ConvergenceError(
        f"The optimiser {what}. The data may be too few for this model: try fewer covariates "
        "or random terms, or model='fixed'."
    )
