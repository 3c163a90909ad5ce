import numpy as np
import pytest
from numpy.testing import assert_allclose

from covary._rdd.bins import Bins


@pytest.mark.parametrize("offset", [0.0, -1e6])
def test_pieces_of_any_range_combine_to_the_bins_of_the_whole(offset):
    x, y = np.random.default_rng(0).normal(size=(2, 50_000))
    x = np.sort(x) + offset
    codes = (y > 0).astype(int)
    whole = Bins.of([y, x], codes, 1)
    pieces = np.split(np.arange(len(x)), [1, 20_000, 20_010])
    parts = [Bins.of([y[rows], x[rows]], codes[rows], 1) for rows in pieces]
    combined = sum(parts[1:], parts[0])
    assert np.array_equal(combined.counts, whole.counts)
    assert_allclose(combined.means, whole.means)
    for g in (0, 1):
        own = whole.codes == g
        assert whole.counts[own].sum() == np.sum(codes == g)
        assert whole.counts[own] @ whole.means[own, 0] == pytest.approx(y[codes == g].sum())
        assert np.all(np.diff(whole.means[own, 1]) > 0)
