import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tests.support.discontinuity import simulate

import covary

NUMBERS = ["estimate", "std_error", "df", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def fit():
    data, design = simulate()
    return covary.rdd(data, **design)


def test_estimates_label_each_parameter_once(fit):
    table = fit.estimates()
    assert list(table.columns) == ["parameter", "group", "variable", "other", *NUMBERS]
    values = table.set_index(list(table.columns[:4]))["estimate"]
    assert values.index.is_unique
    assert len(values) == 2 + 3 + 3 * (2 + 2 + 4 + 3 + 3 + 4 + 4)
    assert values["slope", "g2", "x1", "y0"] == fit.slopes.loc[("g2", "x1"), "y0"]
    assert values["correlation", "g1", "x0", "y1"] == fit.correlation.loc[("g1", "x0"), "y1"]
    assert values["mean", "g1", "y1", ""] == pytest.approx(fit.means.loc["g1", "y1"])


def test_the_default_effect_is_the_difference_in_extrapolated_means(fit):
    table = fit.effects(reference="g1")
    assert list(table.columns[5:]) == [*NUMBERS, "statistic", "p_value"]
    assert table["group"].tolist() == ["g0", "g0", "g2", "g2"]
    assert_allclose(table["estimate"], np.ravel((fit.means - fit.means.loc["g1"]).drop("g1")))


def test_each_cutoff_compares_the_groups_that_meet_there(fit):
    table = fit.effects("cutoff").query("posttest == 'y0'")
    assert table[["group", "reference"]].to_numpy().tolist() == [["g1", "g0"], ["g2", "g1"]]
    assert tuple(table["at_x0"]) == fit.cutoffs
    same = fit.effects(fit.cutoffs[1], reference="g1").query("group == 'g2' and posttest == 'y0'")
    assert_allclose(table[NUMBERS].iloc[1], same[NUMBERS].iloc[0])


def test_points_may_be_a_mapping_a_series_or_a_frame(fit):
    expected = fit.effects({"x0": [0, 1], "x1": 2})
    assert fit.effects(pd.DataFrame({"x1": [2, 2], "x0": [0, 1]})).equals(expected)
    assert fit.effects(pd.Series({"x0": 0, "x1": 2})).equals(expected.head(4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": "cutof"}, "Use 'cutoff'"),
        ({"at": [0, 1]}, "which of 'x0', 'x1'"),
        ({"at": {"x11": 0}}, "Did you mean 'x1'"),
        ({"at": {"x0": np.nan}}, "finite numbers"),
        ({"at": {"x0": [1, 2], "x1": [1, 2, 3]}}, "differ in length"),
        ({"at": {"x0": np.zeros(60_000)}}, "limit is 100,000"),
        ({"reference": "G1"}, "Did you mean 'g1'"),
        ({"level": 95}, "such as 0.95"),
    ],
)
def test_bad_requests_are_explained(fit, arguments, message):
    with pytest.raises(covary.DesignError, match=message):
        fit.effects(**arguments)


def test_there_is_no_cutoff_without_cutoffs():
    data, _ = simulate()
    with pytest.raises(covary.DesignError, match="no cutoffs"):
        covary.rdd(data, "x0", "y0", group="g").effects("cutoff")
