"""Awkward trials get the right answer, or a clear message."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tests.support.designs import quietly, simulate

import covary
from covary import CovaryWarning, DataError, DesignError, TooLargeError

MODELS = ["fixed", "naive", "conditional", "joint"]
ROLES = ("yield", "trt", "block", "prev")
FIGURES = ["estimate", "std_error", "df"]


def without_block_variation(data, names):
    return data.assign(**{n: data[n] - data.groupby("block")[n].transform("mean") for n in names})


def test_a_variance_of_zero_gives_the_fit_without_blocks():
    data, arguments = simulate("complete blocks", covariates=0)
    data = without_block_variation(data, ["y"])
    with pytest.warns(CovaryWarning, match="variance of 'block' is zero"):
        fit = covary.ancova(data, **arguments)
    plain = covary.ancova(data, "y", "trt")
    assert fit.variance_components()["estimate"][0] == 0
    assert_allclose(fit.loglik, plain.loglik)
    means = fit.adjusted_means(df="satterthwaite")
    assert_allclose(means[FIGURES], plain.adjusted_means()[FIGURES])
    assert "is zero" in str(fit)


def test_a_block_covariance_of_zero_gives_the_fit_without_blocks():
    data, arguments = simulate("complete blocks")
    data = without_block_variation(data, ["y", "x"])
    with pytest.warns(CovaryWarning, match="matrix of 'block' is singular"):
        fit = covary.ancova(data, **arguments, model="joint", method="ML")
    plain = covary.ancova(data, "y", "trt", None, "x", method="ML")
    assert_allclose(fit.adjusted_means()[FIGURES[:2]], plain.adjusted_means()[FIGURES[:2]], 1e-6)
    assert fit.equal_slopes()["df_num"].tolist() == [0]


@pytest.mark.parametrize("model", MODELS)
def test_an_empty_cell_is_marked_and_the_rest_is_right(model):
    data, arguments = simulate("additive factorial")
    data = data.query("not (a == 'a0' and b == 'b0')")
    arguments |= {"model": model}
    with pytest.warns(CovaryWarning, match="'a:b' has 1 empty cell"):
        fit = covary.ancova(data, **arguments | {"treatments": "a * b"})
    cells = quietly(data.assign(cell=data["a"] + data["b"]), **arguments | {"treatments": "cell"})
    means = fit.adjusted_means()
    assert means.loc[0, FIGURES].isna().all()
    assert_allclose(means[FIGURES][1:], cells.adjusted_means()[FIGURES], 1e-6)
    assert fit.adjusted_means("b")["estimate"].isna().tolist() == [True, False, False]
    pairs = fit.contrasts().dropna()
    assert_allclose(pairs["p_value"], cells.contrasts()["p_value"], 1e-5)
    tests = fit.anova()
    assert tests["df_num"].tolist() == [0, 1, 1, 4]
    assert_allclose(tests["statistic"].iloc[-1], cells.anova()["statistic"], 1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_control_outside_the_factorial_leaves_the_interaction_testable(model):
    data, arguments = simulate("blocks in replicates")
    number = data["trt"].str[1:].astype(int)
    data = data.assign(agent=(number + 1) // 2, dose=np.where(number, 1 + number % 2, 0))
    arguments |= {"model": model, "method": "ML"}
    fit = quietly(data, **arguments | {"treatments": "agent * dose"})
    tests = fit.anova().set_index("term")
    assert tests["df_num"].to_dict() == {"agent": 0, "dose": 0, "agent:dose": 3, "(all)": 8}
    assert_allclose(tests["statistic"]["(all)"], quietly(data, **arguments).anova()["statistic"])
    assert fit.contrasts()["estimate"].count() == 36
    if model == "fixed":
        additive = quietly(data, **arguments | {"treatments": "agent + dose"})
        ratio = np.exp(2 * (fit.loglik - additive.loglik) / len(data))
        assert_allclose(tests["statistic"]["agent:dose"], (ratio - 1) * len(data) / 3)


def test_fixed_blocks_that_share_no_treatment_are_disconnected():
    data, arguments = simulate("complete blocks")
    data = data[(data["block"] < "b5") == (data["trt"] < "t2")]
    with pytest.warns(CovaryWarning, match="disconnected"):
        fit = covary.ancova(data, **arguments, model="fixed")
    pairs = fit.contrasts(adjust="none").set_index("contrast")["estimate"].dropna()
    X = pd.get_dummies(data[["x", "trt", "block"]], dtype=float)
    b = pd.Series(np.linalg.lstsq(X, data["y"], rcond=None)[0], X.columns)
    expected = {"t0 - t1": b["trt_t0"] - b["trt_t1"], "t2 - t3": b["trt_t2"] - b["trt_t3"]}
    assert pairs.to_dict() == pytest.approx(expected)
    assert fit.adjusted_means()["estimate"].isna().all()
    assert fit.anova()["df_num"].tolist() == [2]
    assert quietly(data, **arguments).contrasts()["estimate"].notna().all()


@pytest.mark.parametrize("model", ["conditional", "joint"])
def test_a_covariate_constant_within_blocks_has_a_slope_between_them(model):
    data, arguments = simulate("complete blocks", covariates=2, spread=3)
    data["z"] = data.groupby("block")["z"].transform("mean")
    slopes = quietly(data, **arguments, model=model, method="ML").slopes()
    means = data.groupby("block")[["x", "z", "y"]].mean()
    between = np.linalg.lstsq(means[["x", "z"]].assign(one=1), means["y"], rcond=None)[0]
    assert slopes["estimate"].isna().tolist() == [False, False, True, False]
    assert_allclose(slopes["estimate"][1::2], between[:2], 1e-6)


def test_fixed_blocks_absorb_such_a_covariate(apples):
    apples["prev"] = apples.groupby("block")["prev"].transform("mean")
    with pytest.warns(CovaryWarning, match="fixed blocks absorb it"):
        fit = covary.ancova(apples, *ROLES, model="fixed")
    assert_allclose(fit.adjusted_means()["estimate"], apples.groupby("trt")["yield"].mean())
    with pytest.raises(DesignError, match="'prev' has no slope"):
        fit.adjusted_means(at=3)


@pytest.mark.parametrize("covariates", [["z"], ["x", "z"]])
def test_a_row_with_only_its_blocks_covariate_adds_nothing(covariates):
    data, arguments = simulate("complete blocks", covariates=2)
    data["z"] = data.groupby("block")["z"].transform("mean")
    data.loc[3, ["y", "x"]] = np.nan
    arguments |= {"covariates": covariates, "model": "joint"}
    fit, dropped = quietly(data, **arguments), quietly(data.drop(index=3), **arguments)
    assert fit.left_out == {"it has only its block's covariates": 1}
    assert_allclose(fit.loglik, dropped.loglik)
    assert_allclose(fit.contrasts()[FIGURES], dropped.contrasts()[FIGURES], 1e-6)
    assert fit.residuals().isna().tolist() == (data.index == 3).tolist()


def test_a_blocks_covariate_is_carried_to_rows_that_lack_it():
    data, arguments = simulate("complete blocks")
    data["x"] = data.groupby("block")["x"].transform("first")
    whole = quietly(data, **arguments)
    data.loc[[1, 6], "x"] = np.nan
    fit = quietly(data, **arguments)
    assert_allclose(fit.adjusted_means()[FIGURES], whole.adjusted_means()[FIGURES])
    assert "carried to 2 rows" in str(fit)


@pytest.mark.parametrize("model", MODELS)
def test_useless_covariates_are_named(apples, model):
    apples = apples.assign(flat=3.0, twice=2 * apples["prev"] + 1, code=apples["trt"] == "A")
    for extra, error, message in [
        ("flat", DataError, "'flat' has the same value"),
        ("twice", DesignError, "'twice' is collinear with 'prev'"),
        ("code", DesignError, "'code' is fixed by the design"),
    ]:
        with pytest.raises(error, match=message):
            covary.ancova(apples, *ROLES[:3], ["prev", extra], model=model)


@pytest.mark.parametrize("model", MODELS)
def test_a_two_valued_covariate_is_adjusted_to_its_mean(model):
    data, arguments = simulate("complete blocks")
    data["x"] = data["x"] > 10
    fit = quietly(data, **arguments, model=model)
    share = data["x"].mean()
    low, high = (fit.adjusted_means(at=value)["estimate"] for value in (0, 1))
    assert_allclose(fit.adjusted_means()["estimate"], (1 - share) * low + share * high)


@pytest.mark.parametrize("model", ["conditional", "joint"])
def test_two_blocks_have_no_slope_between_them(apples, model):
    with pytest.warns(CovaryWarning) as caught:
        fit = covary.ancova(apples.query("block in ['B1', 'B4']"), *ROLES, model=model)
    assert "no degrees of freedom for a separate slope" in str(caught[0].message)
    assert fit.slopes()["estimate"].isna().tolist() == [False, True]
    assert fit.equal_slopes()["df_num"].tolist() == [0]
    assert np.isfinite(fit.contrasts()[FIGURES]).all(axis=None)
    assert "Adjusted means" in str(fit)


@pytest.mark.parametrize("model", MODELS)
def test_blocks_that_are_all_of_one_plot_are_the_residual(apples, model):
    apples["block"] = range(len(apples))
    with pytest.warns(CovaryWarning, match="no blocks"):
        fit = covary.ancova(apples, *ROLES, model=model)
    assert fit.loglik == covary.ancova(apples, "yield", "trt", None, "prev", model=model).loglik


def test_a_fixed_block_of_one_plot_says_nothing_of_differences(apples):
    more = pd.concat([apples, apples[:1].assign(block="B5", prev=1.0)], ignore_index=True)
    fits = [quietly(data, *ROLES, model="fixed") for data in (apples, more)]
    assert_allclose(fits[0].contrasts()[FIGURES], fits[1].contrasts()[FIGURES])
    assert "1 to 6 rows" in str(quietly(more, *ROLES))


@pytest.mark.parametrize("model", MODELS)
def test_plot_labels_may_repeat_and_categories_may_be_unused(model):
    data, arguments = simulate("blocks in replicates")
    fit = quietly(data, **arguments, model=model)
    data["block"] = pd.Categorical(data["rep"] + data["block"]).add_categories("none")
    data["trt"] = pd.Categorical(data["trt"], ["unused", *sorted(set(data["trt"]))])
    other = quietly(data, **arguments | {"blocks": ["rep", "block"]}, model=model)
    assert_allclose(other.adjusted_means()[FIGURES], fit.adjusted_means()[FIGURES], 1e-6)


def test_rows_left_out_are_counted_with_reasons(apples):
    apples = apples.astype({"yield": float})
    apples.loc[0, "block"] = apples.loc[7, "yield"] = apples.loc[[9, 14], "prev"] = np.nan
    with pytest.warns(CovaryWarning, match="Left out"):
        fit = covary.ancova(apples, *ROLES, model="fixed")
    assert list(fit.left_out.values()) == [1, 1, 2]
    assert "2 rows because 'prev' is missing" in str(fit)
    assert fit.fitted().isna().sum() == 4
    assert quietly(apples, *ROLES).left_out == {"'block' is missing": 1}


@pytest.mark.parametrize("model", MODELS)
def test_a_treatment_with_no_response_has_no_mean(apples, model):
    apples["yield"] = apples["yield"].mask(apples["trt"] == "A")
    fit = quietly(apples, *ROLES, model=model)
    assert fit.adjusted_means()["trt"].tolist() == list("BCDES")
    assert "no response have no mean: 'A'" in fit.warnings[0]


@pytest.mark.parametrize("model", MODELS)
def test_an_exact_fit_is_refused(apples, model):
    apples["yield"] = 3 * apples["prev"] + pd.factorize(apples["block"])[0]
    with pytest.raises(DesignError, match="no residual variance"):
        covary.ancova(apples, *ROLES, model=model)


def test_without_covariates_it_is_an_analysis_of_variance(apples):
    fit = covary.ancova(apples, "yield", "trt", "block")
    assert_allclose(fit.adjusted_means()["estimate"], apples.groupby("trt")["yield"].mean())
    assert fit.slopes().empty
    assert fit.equal_slopes().empty
    assert str(fit).startswith("Analysis of variance")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "mixed"}, "model cannot be 'mixed'"),
        ({"method": "reml"}, "'REML', 'ML'"),
        ({"response": ["yield", "prev"]}, "one column"),
        ({"covariates": "yield"}, "one role"),
        ({"treatments": []}, "at least one"),
        ({"blocks": "trt"}, "cannot be told from the treatments"),
        ({"treatments": "trt * block", "blocks": None}, "nothing is replicated"),
        ({"blocks": "blok"}, "Did you mean 'block'"),
        ({"covariates_affected": "yes"}, "True or False"),
    ],
)
def test_bad_arguments(apples, change, message):
    roles = dict(zip(["response", "treatments", "blocks", "covariates"], ROLES, strict=True))
    with pytest.raises(covary.CovaryError, match=message):
        covary.ancova(apples, **roles | change)


def test_what_is_too_large_is_refused_with_the_likely_mistake():
    rng = np.random.default_rng(0)
    n = 30_000
    data = pd.DataFrame({"y": rng.normal(size=n), "dose": rng.normal(size=n), "trt": np.arange(n)})
    data = data.assign(trt=data["trt"] % 1_500, a=data["trt"] // 3, b=rng.permutation(n) // 3)
    with pytest.raises(TooLargeError, match="give it as a covariate"):
        covary.ancova(data, "y", "dose")
    with pytest.raises(TooLargeError, match="the limit is 8,000"):
        covary.ancova(data, "y", "trt", "a + b")
    with pytest.raises(TooLargeError, match="1,124,250 pairs"):
        covary.ancova(data, "y", "trt").contrasts()


def test_the_fit_and_the_frame_leave_each_other_alone(apples):
    before = apples.copy()
    fit = quietly(apples, *ROLES)
    pd.testing.assert_frame_equal(apples, before)
    fitted = fit.fitted()
    apples.loc[0, ["yield", "prev"]] = 0
    pd.testing.assert_series_equal(fit.fitted(), fitted)
    with pytest.raises(AttributeError):
        fit.loglik = 0


def test_a_fit_answers_without_its_joint_covariances(tmp_path):
    data, arguments = simulate("complete blocks", lost=3)
    fit = quietly(data.assign(y=data["x"] + data["y"] / 1e5), **arguments)
    lack = "joint covariances and log-likelihood could not be estimated"
    with pytest.raises(DesignError, match=lack):
        fit.variance_components()
    with pytest.warns(covary.CovaryWarning, match=lack):
        assert np.isnan(fit.loglik)
    with pytest.warns(covary.CovaryWarning, match=lack):
        estimates = fit.estimates()
    assert set(estimates["parameter"]) == {"adjusted mean", "slope"}
    assert_allclose(estimates["estimate"][:4], fit.adjusted_means()["estimate"])
    pickle.loads(pickle.dumps(fit)).save(tmp_path / "report.xlsx")
    words = pd.read_excel(tmp_path / "report.xlsx", "Report", engine="openpyxl").iloc[:, 0]
    assert words.str.contains(lack).any()


def test_the_joint_model_says_when_em_gave_way(monkeypatch):
    monkeypatch.setattr("covary._mixed.solvers.EM_STEPS", 2)
    data, arguments = simulate("complete blocks", lost=3)
    notes = [
        quietly(data, **arguments, solver=solver).variance_components().attrs["note"]
        for solver in ("em", "newton")
    ]
    assert ["EM had not converged" in note for note in notes] == [True, False]


def test_a_response_that_all_but_equals_the_covariate():
    data, arguments = simulate("complete blocks", lost=3)
    errors = quietly(data, **arguments).contrasts()["std_error"]
    near = quietly(data.assign(y=data["x"] + data["y"] / 100), **arguments)
    assert_allclose(near.contrasts()["std_error"], errors / 100, 1e-6)
    data["y"] = data["x"] + data["y"] / 1e5
    with pytest.raises(DesignError, match="analyse their difference"):
        quietly(data, **arguments, model="joint", method="ML")
    nearer = quietly(data, **arguments)  # by REML only the joint covariances are lost
    assert_allclose(nearer.contrasts()["std_error"], errors / 1e5, 1e-3)
    assert "The joint covariances and log-likelihood could not" in str(nearer.summary(detail=True))
    by_ml = quietly(data, **arguments, method="ML")
    assert by_ml.model == "conditional"
    assert "since the joint model could not be" in by_ml.warnings[0]


@pytest.mark.parametrize("seed", range(60))
def test_haphazard_little_trials_end_in_an_answer_or_a_message(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(6, 60)
    data = pd.DataFrame({name: rng.integers(0, rng.integers(2, 6), n) for name in "abuv"})
    for name in "xzy":
        values = rng.normal(size=n) + rng.choice([0, 1, 10]) * rng.normal(size=6)[data["u"]]
        data[name] = np.where(rng.random(n) < rng.choice([0, 0.1, 0.4]), np.nan, values)
    choices = {
        "treatments": ["a", "a * b", "a + b", "a/b"],
        "blocks": [None, "u", "u + v", "v/u", "u/a"],
        "covariates": [None, "x", ["x", "z"]],
        "covariates_affected": [False, True],
        "model": ["auto", *MODELS],
        "method": ["ML", "REML"],
    }
    arguments = {name: options[rng.integers(len(options))] for name, options in choices.items()}
    try:
        fit = quietly(data, "y", **arguments)
    except covary.CovaryError:
        return
    assert "Variance components" in str(fit.summary(detail=True))
    assert (fit.contrasts().dropna(subset="estimate")[FIGURES[1:]] > 0).all(axis=None)


@pytest.mark.parametrize("name", ["complete blocks", "Latin square"])
def test_blocks_that_vary_ten_thousand_times_as_much_as_plots(name):
    data, arguments = simulate(name, covariates=0, spread=1e4)
    random, fixed = (quietly(data, **arguments, model=x).contrasts() for x in ("naive", "fixed"))
    assert_allclose(random[["std_error", "df"]], fixed[["std_error", "df"]], rtol=1e-4)
