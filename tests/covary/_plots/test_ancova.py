"""The figures draw the fit's own numbers."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from tests.covary._ancova.test_designs import trial
from tests.support.designs import quietly, simulate

import covary


def test_means_and_intervals_with_a_marker_for_the_second_factor():
    data, arguments = simulate("split-plot in blocks")
    fit, ax = quietly(data, **arguments), Figure().subplots()
    assert fit.plot(ax=ax) is ax.figure
    for k, (points, _, (bars,)) in enumerate(ax.containers):
        rows = fit.adjusted_means()[k::2]
        assert_allclose(points.get_ydata().astype(float), rows["estimate"])
        assert_allclose(np.array(bars.get_segments())[:, :, 1], rows[["conf_low", "conf_high"]])
    assert [text.get_text() for text in ax.get_xticklabels()] == ["a0", "a1", "a2"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["b0", "b1"]


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("nested", None),
        ("nested, labels repeat", None),
        ("control", None),
        ("control", "form"),
        ("groups in a split-plot", None),
        ("groups in a split-plot", ["gen", "fert"]),
    ],
)
def test_each_nested_mean_stands_over_its_own_labels(name, by):
    data, arguments = trial(name)
    fit, ax = quietly(data, **arguments), Figure().subplots()
    fit.plot(ax=ax, by=by)
    ticks = [text.get_text() for text in ax.get_xticklabels()]
    series = [f":{x.get_text()}" for x in ax.get_legend().get_texts()] if ax.get_legend() else [""]
    drawn = {
        ticks[round(x)] + last: y
        for last, (points, _, _) in zip(series, ax.containers, strict=True)
        for x, y in points.get_xydata()
    }
    means = fit.adjusted_means(by)
    names = means.iloc[:, :-5].agg(":".join, axis=1)
    assert drawn == pytest.approx(dict(zip(names, means["estimate"], strict=True)))


def test_many_means_are_ranked():
    data = pd.DataFrame(
        {"trt": np.arange(200) % 50, "y": np.random.default_rng(0).normal(size=200)}
    )
    ax = Figure().subplots()
    covary.ancova(data, "y", "trt").plot(ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), np.sort(data.groupby("trt")["y"].mean()))


@pytest.mark.parametrize("name", ["complete blocks", "split-plot in blocks", "Latin square"])
def test_in_a_balanced_design_each_line_is_the_regression_of_its_points(name):
    data, arguments = simulate(name, covariates=2, spread=3)
    fit, ax = quietly(data, **arguments), Figure().subplots()
    fit.plot("slopes", ax=ax, covariate="z")
    drawn = np.array([np.polyfit(*line.get_data(), 1) for line in ax.lines])
    assert_allclose(drawn[::2], drawn[1::2], rtol=1e-6)
    assert_allclose(drawn[1::2, 0], fit.slopes().query("covariate == 'z'")["estimate"])


def test_residuals():
    data, arguments = simulate("complete blocks", missing=["y"])
    fit, axes = quietly(data, **arguments), Figure().subplots(2)
    fit.plot("residuals", ax=axes)
    assert_allclose(np.sort(axes[0].lines[0].get_xydata().sum(axis=1)), np.sort(data["y"].dropna()))
    assert_allclose(axes[1].lines[0].get_ydata(), np.sort(fit.residuals().dropna()))
    ranks = np.arange(1, 37)
    blom = stats.norm.ppf((ranks - 3 / 8) / (36 + 1 / 4))
    assert_allclose(axes[1].lines[0].get_xdata(), blom)
    assert_allclose(axes[1].lines[1].get_xy2(), (1, fit.residuals().std(ddof=0)))


def test_bad_requests():
    data, arguments = simulate("complete blocks")
    fit = quietly(data, **arguments)
    for options, message in [
        ({"kind": "box"}, "'means', 'residuals', 'slopes'"),
        ({"kind": "slopes", "covariate": "w"}, "'w' is not a covariate"),
        ({"kind": "lines", "se": "hc2"}, "se cannot be 'hc2'"),
        ({"kind": "residuals", "ax": Figure().subplots()}, "two panels"),
    ]:
        with pytest.raises(covary.DesignError, match=message):
            fit.plot(**options)
    data["w"] = data.groupby("block")["x"].transform("max")
    absorbed = quietly(data, "y", "trt", "block", ["x", "w"], model="fixed")
    for kind in ("slopes", "lines", "difference"):
        with pytest.raises(covary.DesignError, match="'w' has no slope"):
            absorbed.plot(kind, covariate="w")
    with pytest.raises(covary.DesignError, match="no covariates"):
        covary.ancova(data, "y", "trt").plot("slopes")


@pytest.mark.parametrize("count", [3, 8, 30])
def test_long_labels_leave_room_for_the_means(count):
    labels = [f"Intensive management with hand weeding, {k}" for k in range(count)]
    data = {"trt": labels * 2, "y": np.random.default_rng(0).normal(size=2 * count)}
    figure = covary.ancova(data, "y", "trt").plot()
    figure.draw_without_rendering()
    [ax] = figure.axes
    assert ax.bbox.height / figure.dpi > 2.5
    boxes = [tick.get_window_extent() for tick in ax.get_xticklabels()]
    assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))
