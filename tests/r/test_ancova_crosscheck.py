"""`crosscheck` raises no false alarm, reports a true one, and says what it leaves unchecked."""

import os
import subprocess
import sys

import numpy as np
import pytest
from tests.covary._ancova.test_designs import crossed, trial
from tests.support.designs import quietly

import covary

APPLES = {"response": "yield", "treatments": "trt", "blocks": "block", "covariates": "prev"}


@pytest.fixture
def apples():
    return covary.datasets.load("pearce_apple").astype({"yield": float, "prev": float})


def blank(data, column, rows):
    return data.assign(**{column: data[column].mask(rows)})


def assert_agrees(data, **arguments):
    compared = covary.r.crosscheck(quietly(data, **arguments))
    assert compared["agrees"].all(), compared[~compared["agrees"]].to_string()
    return compared.set_index("quantity")["r"]


@pytest.mark.parametrize(
    ("name", "model", "method"),
    [
        *((name, "fixed", "REML") for name in ("control", "sites", "sequences")),
        ("nested", "naive", "ML"),
        ("soils", "conditional", "REML"),
        ("control", "joint", "ML"),
        ("periods", "joint", "ML"),
        ("nested, labels repeat", "joint", "REML"),
        ("sites", "joint", "REML"),
        ("groups in a split-plot", "joint", "REML"),  # so flat that R needs many Newton steps
    ],
)
def test_designs(name, model, method):
    data, arguments = trial(name, lost=1, blank=2)
    assert assert_agrees(data, **arguments, model=model, method=method).notna().all()


@pytest.mark.parametrize(
    ("column", "shift", "scale", "model"),
    [("prev", 1e4, 1, "conditional"), ("yield", 0, 1e-6, "fixed"), ("yield", 1e8, 1, "joint")],
)
def test_shifted_and_scaled_data(apples, column, shift, scale, model):
    apples[column] = shift + scale * apples[column]
    assert_agrees(blank(apples, "prev", apples.index == 3), **APPLES, model=model)


@pytest.mark.parametrize(
    "blocks", [{"blocks": "block", "model": "fixed"}, {"fixed_blocks": "block"}]
)
def test_an_interaction_confounded_with_fixed_blocks(blocks):
    data = crossed(rep=3, N=2, P=2, K=2)
    odd = sum(data[factor].str[1].astype(int) for factor in "NPK") % 2
    data["block"], data["y"] = (
        data["rep"] + odd.astype(str),
        np.random.default_rng(0).normal(size=24),
    )
    theirs = assert_agrees(data, response="y", treatments="N * P * K", **blocks)
    assert np.isfinite(theirs["log-likelihood"])


def test_empty_cells():
    data, arguments = trial("control", blank=1)
    theirs = assert_agrees(data, **arguments | {"treatments": "form * dose"})
    assert theirs.filter(regex="^mean").isna().sum() == 4


def test_a_blank_where_the_blocks_are_too_few_for_a_slope(apples):
    two = apples[apples["block"].isin(apples["block"].unique()[:2])]
    theirs = assert_agrees(blank(two, "prev", two.index == two.index[1]), **APPLES)
    assert "slope on prev, block" not in theirs


def test_a_treatment_with_no_value_of_the_covariate(apples):
    data = blank(apples, "prev", apples["trt"] == "B")
    theirs = assert_agrees(data, **APPLES, covariates_affected=True)
    assert theirs.filter(regex="^mean").isna().tolist() == [False, True, *[False] * 4]


@pytest.mark.parametrize("column", ["yield", "prev"])
def test_a_fixed_block_with_no_value_of_a_variable(apples, column):
    data = blank(apples, column, apples["block"] == apples["block"].max())
    arguments = APPLES | {"blocks": None, "fixed_blocks": "block"}
    assert assert_agrees(blank(data, "prev", data.index == 0), **arguments).notna().all()


@pytest.mark.parametrize(
    "names",
    [
        ["row.names", "method", "sep", "collapse", "deparse.level", "check.names"],
        ["stringsAsFactors", "decreasing", "drop", "trial", "FUN", "recursive"],
    ],
)
def test_columns_named_as_the_arguments_of_r_functions(names):
    data, _ = trial("control", blank=1)
    block, treated, form, dose, x, y = data.columns = names
    arguments = {"treatments": f"{treated}/({form} * {dose})", "blocks": block, "covariates": x}
    assert_agrees(data, response=y, **arguments, method="ML")


def test_a_profile_that_sets_contrasts_and_prints(tmp_path):
    profile = tmp_path / ".Rprofile"
    profile.write_text('options(contrasts = c("contr.sum", "contr.poly")); cat("Welcome\\n")\n')
    code = f"""import covary
fit = covary.ancova(covary.datasets.load("pearce_apple"), **{APPLES}, model="fixed")
print(covary.r.crosscheck(fit)["agrees"].all())"""
    settings = {"R_PROFILE_USER": str(profile), "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | settings, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("True\n", "")


@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_means_are_checked_without_the_joint_covariances(apples, unit):
    data = apples.assign(**{"yield": unit * (30 * apples["prev"] + apples["yield"] / 2000)})
    compared = covary.r.crosscheck(quietly(data[2:], **APPLES))
    assert compared["agrees"].all()
    assert compared["quantity"].str.startswith("mean").sum() == 6
    assert "joint covariances and log-likelihood" in compared.attrs["note"]


def test_a_wrong_default_error_of_the_joint_model_is_reported(apples):
    fit = quietly(blank(apples, "prev", apples.index == 3), **APPLES)
    _, covariance = fit._inference._covariance(observed=False)
    covariance.value[...] *= 1.001
    compared = covary.r.crosscheck(fit)
    agrees = compared.set_index("quantity")["agrees"]
    assert agrees.filter(regex="^error of mean").tolist() == [False] * 6
    assert agrees.filter(regex="^mean").tolist() == [True] * 6
    assert "Not checked: contrasts, F tests" in compared.attrs["note"]
    assert "rows that lack a covariate" in compared.attrs["note"]


def test_the_note_says_that_the_full_errors_by_ml_are_not_checked(apples):
    compared = covary.r.crosscheck(quietly(apples[2:], **APPLES, method="ML"))
    assert "the full errors" in compared.attrs["note"]
    assert compared["quantity"].str.startswith("plug-in error").sum() == 6
    assert not compared["quantity"].str.startswith(("error", "df")).any()
