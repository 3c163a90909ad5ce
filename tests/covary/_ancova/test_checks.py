"""The summary's checks: each finds its own fault, and gives a remedy that clears it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import bartlett, f
from tests.support.designs import DESIGNS, quietly, simulate

from covary._ancova.residuals import Residuals


def doubts(fit):
    return fit.checks().query("doubtful").set_index("check")["verdict"].to_dict()


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"block": np.arange(180) // 6, "trt": list("abc") * 60})
    data["x"] = rng.uniform(1, 9, 180)
    data["y"] = 20 + data["x"] + rng.normal(size=180) + rng.normal(size=30)[data["block"]]
    return data.set_axis(data.index + 100)


def fit_of(data, response="y", covariates="x", **options):
    return quietly(data, response, "trt", "block", covariates, **options)


def test_a_sound_trial_raises_none(trial):
    assert doubts(fit_of(trial)) == {}


def test_imbalance(trial):
    trial[["x", "y"]] += 3 * trial[["trt"]].eq("a").to_numpy()
    assert "leave 'x' out of covariates" in (verdict := doubts(fit_of(trial))["Balance"])
    assert "takes the covariates as given" in verdict
    assert "its own mean of 'x'" in doubts(fit_of(trial[1:]))["Balance"]


def test_slopes(trial):
    trial["y"] += trial["x"] * trial["trt"].eq("a")
    assert list(found := doubts(fit_of(trial))) == ["Parallel slopes"]
    assert "separate_slopes='trt'" in found["Parallel slopes"]
    assert "separate_slopes='trt'" in str(fit_of(trial).summary())
    assert doubts(fit_of(trial, separate_slopes="trt")) == {}


def test_curvature(trial):
    trial["y"] += 8 * np.log(trial["x"]) - trial["x"]
    assert "covariates='log(x)'" in doubts(fit_of(trial))["Curvature"]
    assert doubts(fit_of(trial, covariates="log(x)")) == {}
    trial["pen"] = pd.Categorical(np.arange(len(trial)) % 7)
    assert "'log(x)' in its place" in doubts(fit_of(trial, covariates=["x", "pen"]))["Curvature"]


def test_a_parabola_needs_the_squares(trial):
    trial = trial.eval("xx = x ** 2").eval("y = y + xx / 4")
    assert "add a column of its squares" in (verdict := doubts(fit_of(trial))["Curvature"])
    assert "log(" not in verdict  # which bends the other way
    assert doubts(fit_of(trial, covariates=["x", "xx"])) == {}


def test_variances(trial):
    trial["y"] += 2 * trial["trt"].eq("c") * np.random.default_rng(1).normal(size=180)
    assert "in 'c'" in (verdict := doubts(fit_of(trial))["Variances"])
    assert verdict.endswith("use se='robust'.")
    trial.loc[100, "x"] = np.nan
    assert doubts(fit_of(trial))["Variances"].endswith("se='robust', with model='conditional'.")


def test_a_spread_that_grows_with_the_mean(trial):
    trial["y"] = np.exp(trial["y"] / 4)
    assert "response='log(y)'" in doubts(fit_of(trial))["Variances"]
    assert doubts(fit_of(trial, "log(y)")) == {}


def test_an_outlier_is_named_by_its_row_and_kept(trial):
    trial.loc[117, "y"] += 9
    trial.loc[103, "y"] = np.nan
    fit = fit_of(trial)
    assert "Far from the fit: row 117 " in doubts(fit)["Outliers"]
    assert "data.drop(index=[117])" in doubts(fit)["Outliers"]
    assert not np.isnan(fit.residuals()[117])


def test_a_mistyped_covariate_is_influential(trial):
    trial.loc[130, "x"] = 60
    first, *others = doubts(fit_of(trial)).values()
    assert "row 130 " in first
    assert others
    assert "Do this first" in first


@pytest.mark.parametrize("name", DESIGNS)
def test_the_residuals_are_those_of_least_squares(name):
    data, arguments = simulate(name, lost=2, covariates=2)
    found = Residuals.of(quietly(data, **arguments, model="conditional")._inference.design)
    treatments = arguments.get("treatments", "trt").replace(" * ", ":").split(" + ")
    groups = [data.groupby(term.split(":")).ngroup() for term in treatments + DESIGNS[name][2]]
    x = np.hstack([*map(pd.get_dummies, groups), data[["x", "z"]]], dtype=float)
    y, rank = data["y"].to_numpy(), np.linalg.matrix_rank(x)

    def squares(columns):
        return np.sum((y - columns @ np.linalg.pinv(columns, 1e-10) @ y) ** 2)

    # A studentised residual tests a column that marks its row alone.
    without = np.array([squares(np.c_[x, np.arange(len(y)) == k]) for k in found.rows[:5]])
    assert found.df == len(y) - rank
    assert_allclose(found.squared_t()[:5], (found.df - 1) * (squares(x) / without - 1), 1e-6)


def test_without_blocks_the_test_of_variances_is_bartletts():
    data, _ = simulate("completely randomised", lost=3)
    design = quietly(data, "y", "trt")._inference.design
    p_value, _ = Residuals.of(design).bartlett(design.trial.factor(("trt",)))
    assert p_value == pytest.approx(bartlett(*(arm for _, arm in data.groupby("trt")["y"])).pvalue)


@pytest.mark.parametrize("model", ["fixed", "conditional"])
def test_a_fit_by_ml_has_the_same_checks(model):
    data, arguments = simulate("complete blocks")
    fits = [quietly(data, **arguments, model=model, method=x) for x in ("ML", "REML")]
    pd.testing.assert_frame_equal(*(fit.checks() for fit in fits))
    pd.testing.assert_frame_equal(*(fit.parallel_slopes() for fit in fits))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 1, 2] * 60),
        pd.date_range("2024-01-01", periods=180),
        pd.date_range("2024-01-01", periods=180, freq="h", tz="UTC"),
        pd.MultiIndex.from_product([range(60), list("abc")]),
    ],
)
def test_the_advice_drops_the_outlier_and_no_other_row(trial, index):
    trial.loc[117, "y"] += 9
    data = trial.set_axis(index)
    advice = re.search("whether (.*) changes", doubts(fit_of(data))["Outliers"])[1]
    assert eval(advice, {"data": data})["y"].tolist() == trial.drop(index=117)["y"].tolist()


def test_a_p_value_between_the_two_levels_is_not_called_unclear(trial):
    verdicts = {}
    for tilt in np.arange(0, 0.4, 0.02):
        fit = fit_of(trial.assign(y=trial["y"] + tilt * trial["x"] * trial["trt"].eq("a")))
        side = np.digitize(fit.parallel_slopes()["p_value"][0], [0.01, 0.05])
        verdicts.setdefault(side, set()).add(fit.checks()["verdict"][1][:9])
    assert verdicts == {0: {"The slope"}, 1: {"Some sign"}, 2: {"No clear "}}


def test_a_constant_arm_has_no_spread(trial):
    trial.loc[trial["trt"] == "a", "y"] = 0
    assert "from 0 in 'a' to" in doubts(quietly(trial, "y", "trt"))["Variances"]


def test_robust_errors_are_advised_with_a_caution_in_few_blocks(trial):
    trial["y"] += 3 * trial["trt"].eq("c") * np.random.default_rng(1).normal(size=180)
    assert "with only 4 blocks" in doubts(fit_of(trial.eval("block = block % 4")))["Variances"]


def test_slopes_that_are_still_shared_are_said_to_be(trial):
    trial["half"] = np.arange(180) % 2
    for by, shared in (("trt", True), ("trt + half", True), (True, False)):
        fit = quietly(trial, "y", "trt * half", "block", "x", separate_slopes=by)
        assert ("taken as parallel" in fit.checks()["verdict"][1]) == shared


@pytest.mark.parametrize(
    ("options", "advice", "followed"),
    [
        ({"separate_slopes": True}, "model='fixed',", {"model": "fixed"}),
        ({"model": "naive", "covariates_affected": True}, "the default model.", {"model": "auto"}),
        (
            {"model": "joint", "method": "ML"},
            "the default model and",
            {"covariates_affected": True},
        ),
    ],
)
def test_the_advice_on_a_biased_model_clears_the_bias(trial, options, advice, followed):
    trial = trial.assign(x=trial["x"] + 3 * trial["trt"].eq("a")).iloc[1:]
    assert f"may be biased. Use {advice}" in doubts(fit_of(trial, **options))["Balance"]
    assert "biased" not in doubts(fit_of(trial, **options | followed))["Balance"]


def test_bonferronis_correction_counts_the_covariates_and_the_rows():
    data, arguments = simulate("completely randomised", covariates=2)
    data.loc[data["trt"] == "t1", "x"] += 4
    data.loc[5, "y"] += 40
    fit = quietly(data, **arguments)
    said = {x: re.search(r"p = ([\d.]+\d)", text) for x, text in doubts(fit).items()}
    found = Residuals.of(fit._inference.design)
    assert float(said["Balance"][1]) == pytest.approx(2 * fit.balance()["p_value"].min(), 0.05)
    smallest = f.sf(found.squared_t().max(), 1, found.df - 1)
    assert found.extreme(np.ones(28), 0.01)[0] == pytest.approx(28 * smallest)
