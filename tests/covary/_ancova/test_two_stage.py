"""The joint model by REML: against the conditional model, dense formulas and least squares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from tests.support.dense import indicators
from tests.support.designs import DESIGNS, quietly, simulate

FIGURES = ["estimate", "std_error", "df"]
ORTHOGONAL = [name for name in DESIGNS if not name.startswith("irregular")]


def least_squares(data, response, columns):
    """Return the coefficients and their errors, from the complete rows."""
    X = pd.get_dummies(data.dropna()[columns], drop_first=True, dtype=float).assign(one=1)
    b, (rss,), *_ = np.linalg.lstsq(X, data.dropna()[response], rcond=None)
    errors = np.sqrt(np.diag(np.linalg.inv(X.T @ X)) * rss / (len(X) - len(b)))
    return pd.Series(b, X.columns), pd.Series(errors, X.columns)


def balanced(data):
    """Take out the treatments' means of the covariates, so that chance cannot make them differ."""
    cells = data.groupby([name for name in ("trt", "a", "b") if name in data])
    return data.assign(**{x: data[x] - cells[x].transform("mean") for x in "xz" if x in data})


def two_arms(apart, size=12, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=2 * size) + np.repeat([0, apart], size)
    return pd.DataFrame(
        {"trt": np.repeat(["a", "b"], size), "x": x, "y": x + rng.normal(size=len(x))}
    )


@pytest.mark.parametrize("spread", [0, 1])  # with no block variance, many fits are on the boundary
@pytest.mark.parametrize("name", ORTHOGONAL)
def test_in_an_orthogonal_design_it_is_the_conditional_model(name, spread):
    data, arguments = simulate(name, covariates=2, spread=spread)
    data = balanced(data)
    conditional, joint = (quietly(data, **arguments, model=m) for m in ("conditional", "joint"))
    for table in (lambda fit: fit.adjusted_means(at={"x": 2}), lambda fit: fit.slopes()):
        assert_allclose(table(joint)[FIGURES], table(conditional)[FIGURES], 1e-5)


@pytest.mark.parametrize("name", ["complete blocks", "split-plot in blocks", "Latin square"])
def test_the_same_when_the_treatments_affect_the_covariate(name):
    data, arguments = simulate(name)
    data["x"] += 3 * data.groupby("trt" if "trt" in data else ["a", "b"]).ngroup()
    conditional, joint = (quietly(data, **arguments, model=m) for m in ("conditional", "joint"))
    assert_allclose(joint.adjusted_means()[FIGURES], conditional.adjusted_means()[FIGURES], 1e-5)


@pytest.mark.parametrize("name", ["complete blocks", "blocks in replicates", "Latin square"])
def test_the_regressors_span_the_dense_mean_given_the_covariate(name):
    # With almost no error, a response that is its own conditional mean must be fitted exactly.
    data, arguments = simulate(name, lost=5, spread=2)
    terms = [data.groupby(term.split(":")).ngroup().to_numpy() for term in DESIGNS[name][2]]
    fit = quietly(data, **arguments)
    first = fit._inference.first
    *variances, residual = [first.solution.point.theta[k] for *_, k in first.components]
    same = [codes[:, None] == codes for codes in sorted(terms, key=np.max)]
    blocks = np.tensordot(variances, same, 1)
    X = (
        indicators(data.groupby("trt").ngroup())
        if first.design.affected
        else np.ones((len(data), 1))
    )
    inverse = np.linalg.inv(residual * np.eye(len(data)) + blocks)
    projection = inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
    mean = 0.5 * (data["x"] - fit.covariate_means["x"]) + 2.5 * blocks @ projection @ data["x"]
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(data))
    exact = quietly(data.assign(y=7 + mean + noise), **arguments)
    assert_allclose(exact.adjusted_means()["estimate"], 7, atol=3e-3)
    assert_allclose(exact.slopes()["estimate"][0], 0.5, atol=1e-3)


@pytest.mark.parametrize("apart", [0, 5])
def test_rows_without_the_covariate_are_weighted_as_by_dense_least_squares(apart):
    data = two_arms(apart, size=20)
    data.loc[::3, "x"] = np.nan
    fit, lacks = quietly(data, "y", "trt", None, "x"), data["x"].isna().to_numpy()
    assert bool(fit.balance()["p_value"][0] < 0.05) == bool(apart)
    groups = data.groupby(data["trt"] if apart else np.zeros(len(data)))["x"]
    filled = data["x"].fillna(groups.transform("mean"))
    spread = ((data["x"] - groups.transform("mean")) ** 2).sum() / (groups.count() - 1).sum()
    b, errors = least_squares(data, "y", ["trt", "x"])
    within = data["x"] - data.groupby("trt")["x"].transform("mean")
    ratio = b["x"] ** 2 * spread / (errors["x"] ** 2 * (within**2).sum())
    shared = indicators(groups.ngroup()) * lacks[:, None] / np.sqrt(groups.count().to_numpy())
    weights = np.linalg.inv(np.eye(len(data)) + ratio * (np.diag(lacks) + shared @ shared.T))
    X = np.column_stack([data["trt"] == "a", data["trt"] == "b", filled - data["x"].mean()])
    covariance = np.linalg.inv(X.T @ weights @ X)
    beta = covariance @ X.T @ weights @ data["y"]
    variance = (data["y"] - X @ beta) @ weights @ (data["y"] - X @ beta) / (len(data) - 3)
    means = fit.adjusted_means()
    assert_allclose(means["estimate"], beta[:2])
    assert_allclose(means["std_error"], np.sqrt(variance * np.diag(covariance)[:2]))
    assert_allclose(means["df"], (~lacks).sum() - 3)


@pytest.mark.parametrize("apart", [0, 1, 2, 4, 8])
def test_one_blank_changes_the_answer_about_as_little_as_it_changes_least_squares(apart):
    data, changes = two_arms(apart), []
    for row in [None, *data.index]:
        blank = data.assign(x=data["x"].mask(data.index == row))
        ours = quietly(blank, "y", "trt", None, "x").contrasts([-1, 1]).iloc[0]
        theirs = [part["trt_b"] for part in least_squares(blank, "y", ["trt", "x"])]
        changes.append([ours[["estimate", "std_error"]].tolist(), theirs])
    ours, theirs = np.sqrt(np.mean((np.array(changes[1:]) - changes[0]) ** 2, axis=0))
    assert ours[0] < theirs[0]
    # Least squares drops one squared residual; we also gain one, so the error moves further.
    assert ours[1] < 2 * theirs[1]


def test_a_randomised_trial_gains_from_the_rows_without_the_covariate():
    data = two_arms(0, size=500)
    data["x"] = data["x"].where(data.index % 2 == 0)
    fit = quietly(data, "y", "trt", None, "x")
    gain = fit.contrasts()["std_error"][0] / least_squares(data, "y", ["trt", "x"])[1]["trt_b"]
    # Half the rows have twice the variance, so they add half as much information again.
    assert gain == pytest.approx(np.sqrt(1 / 1.5), abs=0.03)
    assert (fit.nobs, fit.left_out) == (1000, {})


def test_an_entry_with_no_value_of_a_covariate_that_differs_has_no_adjusted_mean():
    data, arguments = simulate("complete blocks")
    data["x"] = (data["x"] + 10 * (data["trt"] == "t1")).mask(data["trt"] == "t0")
    fit = quietly(data, **arguments)
    assert fit.adjusted_means()["estimate"].isna().tolist() == [True, False, False, False]
    assert "10 responses cannot be adjusted" in fit.warnings[0]
    rest = quietly(data.dropna(), **arguments)
    assert_allclose(fit.contrasts(adjust="none").dropna()[FIGURES], rest.contrasts()[FIGURES], 1e-5)


def test_balance_is_the_covariates_own_analysis_of_variance():
    data, arguments = simulate("complete blocks", covariates=2)
    data = balanced(data)
    data["x"] += (data["trt"] == "t1") / 2
    data["z"] += 4 * (data["trt"] == "t1")
    fit = quietly(data, **arguments)
    for row, name in enumerate("xz"):
        x = data.pivot(index="trt", columns="block", values=name).to_numpy()
        residual = x - x.mean(0) - x.mean(1)[:, None] + x.mean()
        f = 10 * x.mean(1).var(ddof=1) / (np.sum(residual**2) / 27)
        assert_allclose(fit.balance().iloc[row, 1:4].astype(float), [3, 27, f])
    assert "The treatments differ in 'z'" in str(fit)
    assert "takes the covariates as given" in " ".join(str(fit).split())
    lost = " ".join(str(quietly(data[1:], **arguments).summary(detail=True)).split())
    assert "Each treatment has its own mean of 'z'." in lost


def test_a_covariate_of_whole_plots_is_tested_between_them():
    data, arguments = simulate("split-plot")
    data["x"] = data.groupby(["a", "plot"])["x"].transform("first")
    plots = data.drop_duplicates(["a", "plot"]).groupby("a")["x"]
    f = 5 * plots.mean().var() / plots.var().mean()
    assert_allclose(quietly(data, **arguments).balance().iloc[0, 1:4].astype(float), [2, 12, f])
    data, arguments = simulate("complete blocks")
    data["x"] = data.groupby("block")["x"].transform("first")
    assert quietly(data, **arguments).balance()["df_num"].tolist() == [0]


def test_incomplete_blocks_get_the_joint_model_when_the_treatments_differ():
    data, arguments = simulate("incomplete blocks")
    assert quietly(data, **arguments).model == "conditional"
    assert "exact" not in str(quietly(data, **arguments))
    data["x"] += 6 * (data["trt"] < "t2")
    fit, affected = (quietly(data, **arguments, covariates_affected=on) for on in (False, True))
    assert fit.model == "joint"
    assert_allclose(fit.adjusted_means()[FIGURES], affected.adjusted_means()[FIGURES])
    assert "may be biased" in " ".join(str(quietly(data, **arguments, model="conditional")).split())


def test_the_papers_model_keeps_one_mean_and_warns():
    data = two_arms(4)
    data.loc[3, "x"] = np.nan
    papers, default = (
        quietly(data, "y", "trt", None, "x", model=m, method="ML") for m in ("joint", "auto")
    )
    assert "The treatments differ in 'x'. This model assumes" in papers.warnings[0]
    assert default.warnings == ()
    assert default.loglik > papers.loglik + 10


def test_a_filled_row_has_the_variance_of_what_its_block_and_other_covariates_leave():
    rng, pair = np.random.default_rng(0), np.arange(20_000) // 2
    z, x, error = rng.normal(size=(3, len(pair)))
    x = x + 2 * z + rng.normal(size=len(pair))[pair]
    data = pd.DataFrame({"pair": pair, "trt": np.arange(len(pair)) % 2, "x": x, "z": z})
    data["y"] = x + error + rng.normal(size=len(pair))[pair]
    data.loc[0, "x"] = np.nan
    # Given z, x has variance 1 within pairs and 1 between, of which its partner reveals half.
    variances = quietly(data, "y", "trt", "pair", ["x", "z"])._inference.variances
    assert_allclose(variances[:2], [1 + 1 + 0.5, 1], rtol=0.05)


def test_a_covariate_of_whole_blocks_keeps_its_slope_given_the_others():
    data, arguments = simulate("complete blocks", covariates=2, spread=3)
    data["z"] = data.groupby("block")["z"].transform("mean")
    conditional, joint = (quietly(data, **arguments, model=m) for m in ("conditional", "joint"))
    assert_allclose(joint.slopes()[FIGURES], conditional.slopes()[FIGURES], 1e-5)


def test_the_balance_of_categories_allows_for_their_number():
    data = two_arms(0, size=30)
    data["soil"] = np.repeat(["clay", "loam", "sand"] * 2, [15, 8, 7, 6, 12, 12])
    shares = (data["soil"] == "clay").groupby(data["trt"])
    p_value = stats.f_oneway(*(1.0 * part for _, part in shares)).pvalue
    assert_allclose(quietly(data, "y", "trt", None, "soil").balance()["p_value"], 3 * p_value)


@pytest.mark.parametrize(("apart", "own"), [(0.7, False), (0.9, True)])
def test_a_covariate_gets_its_own_means_at_the_five_per_cent_level(apart, own):
    data = two_arms(0, size=13).assign(x=lambda d: d["x"].mask(d.index % 13 == 0))
    arms = data.groupby("trt")["x"]
    data["x"] = (data["x"] - arms.transform("mean")) / arms.transform("std")
    data["x"] += apart * (data["trt"] == "b")  # t = 1.71 or 2.20, and 2.07 is the critical value
    assert ("its own mean" in " ".join(str(quietly(data, "y", "trt", None, "x")).split())) == own


def test_a_filled_row_of_an_unreplicated_entry_costs_no_degrees_of_freedom():
    data = two_arms(0, size=12)
    data.loc[:5, "trt"] = list("uvwxyz")
    fit = quietly(data.assign(x=data["x"][6:]), "y", "trt", None, "x")
    assert_allclose(fit.adjusted_means()["df"], 18 - 3)
