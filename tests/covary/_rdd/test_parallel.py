"""Common slopes, where the likelihood has several peaks."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import covary
from covary._rdd import parallel


def profile(common, counts, spread, slopes, residual):
    gaps = common.reshape(slopes.shape[1:]) - slopes
    return counts @ np.linalg.slogdet(residual + gaps.swapaxes(1, 2) @ spread @ gaps)[1]


def peaks_on_a_grid(data):
    """Return the slopes at the peaks of the likelihood, highest first."""
    grid = np.linspace(-4, 4, 8001)
    deviance = sum(
        len(part) * np.log(np.var(part["y"].to_numpy() - np.outer(grid, part["x"]), axis=1))
        for _, part in data.groupby("g")
    )
    low = 1 + np.flatnonzero((deviance[1:-1] < deviance[:-2]) & (deviance[1:-1] < deviance[2:]))
    return grid[low[np.argsort(deviance[low])]]


@pytest.mark.parametrize(
    ("slopes", "noise", "best"),
    [
        ((-2, 2), (0.3, 0.6), -2),
        ((-2, 2), (0.6, 0.3), 2),
        ((-3, 0, 3), (0.1, 0.5, 0.5), -3),
        ((-3, 0, 3), (0.5, 0.5, 0.1), 3),
    ],
)
def test_the_highest_of_several_peaks_is_taken(slopes, noise, best):
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(len(slopes)), 60)
    x = 3 * g + rng.uniform(0, 3, len(g))
    y = np.take(slopes, g) * x + np.take(noise, g) * rng.normal(size=len(g))
    data = pd.DataFrame({"x": x, "y": y, "g": g})
    peaks = peaks_on_a_grid(data)
    assert len(peaks) >= 2  # with two groups, the cubic then has three real roots
    assert peaks[0] == pytest.approx(best, abs=0.15)
    found = covary.rdd(data, "x", "y", group="g").test("parallel").fit.slopes["y"]
    assert found.tolist() == pytest.approx([peaks[0]] * len(slopes), abs=1e-3)


def test_the_cubics_roots_are_the_stationary_points():
    parts = np.array([0.4, 0.6]), *np.reshape([[1, 2], [-2, 3], [0.3, 0.5]], (3, 2, 1, 1))
    roots = parallel.Profile(*parts).cubic_roots()
    assert np.isreal(roots).all()
    assert np.diff(np.sort(roots)).min() > 1
    for root in roots:
        rise = profile(root + 1e-6, *parts) - profile(root - 1e-6, *parts)
        assert rise / 2e-6 == pytest.approx(0, abs=1e-7)


def rugged(seed, groups=3, p=2, q=2):
    rng = np.random.default_rng(seed)
    spread, residual = (rng.normal(size=(groups, k, k + 2)) for k in (p, q))
    return (
        rng.integers(30, 60, groups).astype(float),
        spread @ spread.swapaxes(1, 2),
        3 * rng.normal(size=(groups, p, q)),
        residual @ residual.swapaxes(1, 2) / 10,
    )


def test_no_random_start_beats_the_general_search():
    traps = 0
    for seed in range(5):
        parts = rugged(seed)
        starts = 3 * np.random.default_rng(seed).normal(size=(12, 4))
        minima = [optimize.minimize(profile, start, parts).fun for start in starts]
        traps += np.ptp(minima) > 1
        assert profile(parallel.common_slopes(*parts), *parts) <= min(minima) + 1e-7
    assert traps >= 3  # most of these problems have local optima to fall into


def test_a_search_cut_short_is_an_error(monkeypatch):
    monkeypatch.setattr(parallel, "_MOST_STEPS", 1)
    with pytest.raises(covary.ConvergenceError, match="did not settle"):
        parallel.common_slopes(*rugged(0))
