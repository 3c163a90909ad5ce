import itertools

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from tests.support.discontinuity import simulate

import covary


def sums_of(data):
    pairs = itertools.combinations_with_replacement(data.columns.drop("g"), 2)
    products = {f"{a}*{b}": data[a] * data[b] for a, b in pairs}
    return data.assign(n=1, **products).groupby("g").sum()


@pytest.mark.parametrize("unused", ["cutoffs", "group", None])
def test_sums_give_the_fit_of_the_rows(unused):
    data, design = simulate()
    design.pop(unused, None)
    sums = sums_of(data).reset_index().iloc[[2, 0, 1]].rename(columns={"x0*y1": "y1*x0"})
    ours, rows = covary.rdd_from_sums(sums, **design), covary.rdd(data, **design)
    assert_frame_equal(ours.estimates(), rows.estimates(), rtol=1e-9)
    assert ours.test("parallel").statistic == pytest.approx(rows.test("parallel").statistic)
    if unused != "cutoffs":
        assert_frame_equal(ours.effects("cutoff"), rows.effects("cutoff"), rtol=1e-9)


def test_the_index_names_the_groups_and_curvature_is_unknown():
    fit = covary.rdd_from_sums(sums_of(simulate()[0]), "x0", "y0")
    assert fit.counts.index.tolist() == ["g0", "g1", "g2"]
    assert fit.ties is None
    with pytest.raises(covary.DesignError, match="Sums cannot show curvature"):
        fit.linearity()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda sums: sums.drop(columns="x0*y0"), r"no column 'x0\*y0'"),
        (lambda sums: sums.assign(n=[80, 80.5, 80]), "row g1: 80.5 is not the size"),
        (lambda sums: sums.assign(y0=[1, np.nan, 1]), "'y0', row g1 is empty"),
        (lambda sums: sums.assign(**{"y0*y0": 1.0}), "No data could give the sums in row g0"),
        (lambda sums: sums.head(1), "at least two groups"),
        (lambda sums: sums.rename({"g1": "g0"}), "repeats a label"),
    ],
)
def test_bad_sums_are_explained(spoil, message):
    with pytest.raises(covary.CovaryError, match=message):
        covary.rdd_from_sums(spoil(sums_of(simulate()[0])), "x0", "y0")


def test_cutoffs_must_separate_the_means():
    with pytest.raises(covary.DesignError, match="not one in each of the regions"):
        covary.rdd_from_sums(sums_of(simulate()[0]), "x0", "y0", cutoffs=[5, 6])


def test_digits_lost_to_an_offset_are_reported():
    data, _ = simulate()
    with pytest.warns(covary.CovaryWarning, match="'y0' is so far from zero .* correct digits"):
        covary.rdd_from_sums(sums_of(data.assign(y0=data["y0"] + 1e6)), "x0", "y0")
    with pytest.raises(covary.DataError, match="lost in rounding"):
        covary.rdd_from_sums(sums_of(data.assign(y0=data["y0"] + 1e9)), "x0", "y0")
