from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from covary._moments import Moments


def draw(n, width, groups, seed=0):
    rng = np.random.default_rng(seed)
    codes = rng.integers(groups, size=n)
    return rng.normal(size=(width, n)) + codes, codes


def assert_same(a, b):
    assert_allclose(a.counts, b.counts, rtol=0)
    assert_allclose(a.means, b.means, atol=1e-12)
    assert_allclose(a.scatter, b.scatter, rtol=1e-11, atol=1e-9)


@pytest.mark.parametrize(
    ("n", "width", "groups"), [(50, 1, 1), (200_000, 2, 2), (60_000, 6, 3), (9_000, 3, 300)]
)
def test_each_group_has_numpys_mean_and_covariance(n, width, groups):
    values, codes = draw(n, width, groups)
    before = values.copy()
    moments = Moments.of(list(values), codes, groups)
    for g in range(groups):
        own = values[:, codes == g]
        assert moments.counts[g] == own.shape[1]
        assert_allclose(moments.means[g], own.mean(axis=1), atol=1e-12)
        assert_allclose(moments.scatter[g] / own.shape[1], np.cov(own, bias=True), atol=1e-12)
    assert np.array_equal(values, before)


def test_pieces_combine_in_any_order_even_when_they_lack_groups():
    values, codes = draw(500, 3, 5)
    pieces = np.split(np.argsort(codes), [0, 1, 130, 400])
    parts = [Moments.of(list(values[:, rows]), codes[rows], 5) for rows in pieces]
    whole = Moments.of(list(values), codes, 5)
    assert_same(sum(parts[1:], parts[0]), whole)
    assert_same(sum(parts[-2::-1], parts[-1]), whole)


def test_a_large_offset_costs_no_accuracy():
    values, codes = draw(400, 2, 1)
    values += [[1e12], [-1e9]]
    x, y = ([Fraction(value) for value in column] for column in values)
    exact = sum(a * b for a, b in zip(x, y, strict=True)) - sum(x) * sum(y) / 400
    assert Moments.of(list(values), codes, 1).scatter[0, 0, 1] == pytest.approx(exact, rel=1e-12)


def test_an_empty_group_holds_zeros():
    values, codes = draw(40, 2, 2)
    moments = Moments.of(list(values + 7), codes, 3)
    assert not np.r_[moments.counts[2], moments.means[2], moments.scatter[2].ravel()].any()
    assert_same(moments, Moments.of(list(values + 7), codes, 2).padded(3))


def test_views_are_the_moments_of_the_matching_data():
    values, codes = draw(90, 3, 3)
    moments = Moments.of(list(values), codes, 3)
    assert_same(moments.total(), Moments.of(list(values), 0 * codes, 1))
    assert_same(moments.leading(2), Moments.of(list(values[:2]), codes, 3))
    assert_same(moments.take(np.array([2, 1, 0])), Moments.of(list(values), 2 - codes, 3))
