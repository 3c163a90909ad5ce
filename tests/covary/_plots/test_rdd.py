import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tests.support.discontinuity import simulate

import covary

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(figure, style):
    return [line.get_xydata() for line in figure.axes[0].lines if line.get_linestyle() == style]


def test_lines_are_solid_where_observed_and_dashed_elsewhere():
    data, design = simulate(p=1, q=1, groups=2)
    figure = covary.rdd(data, **design).plot()
    low, high = data["x0"].min(), data["x0"].max()
    for g, (_, part) in enumerate(data.groupby("g")):
        line = np.polyfit(part["x0"], part["y0"], 1)
        solid, dashed = drawn(figure, "-")[g], drawn(figure, "--")[g]
        assert_allclose([solid[:, 0], dashed[:, 0]][:: 1 - 2 * g], [[low, 0], [0, high]])
        for x, y in (solid.T, dashed.T):
            assert_allclose(y, np.polyval(line, x))


def test_points_are_means_in_bins_of_equal_count():
    x = np.repeat(np.arange(20.0), 30)
    data = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(size=600)})
    points = np.vstack(drawn(covary.rdd(data, "x", "y", cutoffs=10).plot(), "None"))
    assert_allclose(points, data.groupby("x")["y"].mean().reset_index(), atol=1e-12)


def test_a_region_in_two_parts_is_dashed_between_them():
    x, y = np.random.default_rng(0).uniform(-3, 3, size=(2, 2000))
    figure = covary.rdd({"x": x, "y": y, "g": abs(x) < 1}, "x", "y", group="g").plot()
    spans = [line[:, 0] for line in drawn(figure, "-")]
    assert_allclose(spans, [[-3, -1], [1, 3], [-1, 1]], atol=0.03)
    assert np.all(abs(drawn(figure, "None")[0][:, 0]) > 1)
    key = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert key == ["g = False", "g = True", "extrapolated"]


def test_with_several_pretests_the_gap_at_the_cutoff_is_the_effect():
    data, design = simulate(p=2, q=3, groups=2)
    fit = covary.rdd(data, **design)
    assert [ax.get_ylabel() for ax in fit.plot().axes] == [f"y{k}, adjusted" for k in range(3)]
    _, ax = plt.subplots()
    assert fit.plot(ax, posttest="y2") is ax.figure
    below, above = drawn(ax.figure, "-")
    assert above[0, 1] - below[1, 1] == pytest.approx(fit.effects("cutoff")["estimate"].iloc[2])
    with pytest.raises(covary.DesignError, match="Did you mean 'y2'"):
        fit.plot(posttest="Y2")


def test_sums_show_each_groups_mean():
    sums = covary.datasets.load("copih_sums")
    figure = covary.rdd_from_sums(sums, "pre", "post", group="group").plot()
    assert_allclose(np.vstack(drawn(figure, "None")), sums[["pre", "post"]].div(sums["n"], axis=0))


def test_text_is_drawn_as_typed():
    data, _ = simulate(p=1, q=1, groups=2)
    data = data.rename(columns={"x0": r"$\oops$ é"}).replace({"g": {"g0": "_a", "g1": "$1 to $2"}})
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        covary.rdd(data, r"$\oops$ é", "y0", group="g").plot().savefig(picture, format="svg")
    for text in (r"$\oops$ é", "_a", "$1 to $2"):
        assert f">{text}</text>" in picture.getvalue()
