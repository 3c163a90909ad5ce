"""Kenward and Roger's errors and tests without R, and what takes over when they break down."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tests.support.dense import Dense, indicators, kenward_roger
from tests.support.designs import DESIGNS, quietly, simulate

import covary
from covary._ancova.grid import ReferenceGrid
from covary._ancova.tables import means
from covary._mixed import Jet


@pytest.mark.parametrize(
    "name", ["incomplete blocks", "blocks in replicates", "irregular rows and columns"]
)
def test_errors_df_and_f_are_those_of_the_dense_formulas(name):
    data, arguments = simulate(name, lost=4)
    fit = quietly(data, **arguments, model="naive")
    components = fit.variance_components()
    groups = [data.index if x == "residual" else x.split(":") for x in components["component"]]
    terms = [(data.groupby(by).ngroup().to_numpy(), 1) for by in groups]
    assert len(terms) == len(DESIGNS[name][2]) + 1
    X = np.column_stack([indicators(data.groupby("trt").ngroup()), data["x"] - data["x"].mean()])
    dense, theta = Dense([data["y"].to_numpy()], [X], terms), components["estimate"].to_numpy()
    unit = np.eye(X.shape[1])
    for row, L in [(fit.adjusted_means(), unit[:1]), (fit.contrasts(), unit[:1] - unit[1:2])]:
        covariance, _, df = kenward_roger(dense, theta, L)
        assert_allclose(
            row.loc[0, ["std_error", "df"]].astype(float), [covariance.item() ** 0.5, df]
        )
    _, statistic, df = kenward_roger(dense, theta, unit[1:-1] - unit[0])
    assert_allclose(fit.anova().loc[0, ["statistic", "df_den"]].astype(float), [statistic, df])
    assert fit.anova().attrs["note"].startswith("Kenward-Roger")

    # Satterthwaite's df take the observed information, here by differences of the deviance.
    def variance(at):
        return dense.covariance(at)[0, 0]

    def gradient(function, at):
        steps = np.diag(1e-3 * theta)
        return np.array([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in steps])

    hessian = gradient(lambda at: gradient(lambda t: dense.deviance(t, True), at), theta)
    slope = gradient(variance, theta)
    df = variance(theta) ** 2 / (slope @ np.linalg.solve(hessian, slope))
    assert fit.adjusted_means(df="satterthwaite")["df"][0] == pytest.approx(df, 1e-4)


def many_varieties(seed):
    """A hundred varieties, most of them unreplicated, in 6 rows and 24 columns."""
    rng = np.random.default_rng(seed)
    row, column = np.divmod(np.arange(144), 24)
    y = rng.normal(size=144) + (rng.normal(size=6)[row] + rng.normal(size=24)[column]) / 2
    variety = rng.permutation(np.r_[np.arange(100), np.arange(44) % 14])
    data = pd.DataFrame({"row": row, "column": column, "variety": variety, "y": y})
    return quietly(data, "y", "variety", "row + column")


@pytest.mark.parametrize("seed", range(4))
def test_many_treatments_get_satterthwaites_test_and_its_name(seed):
    fit = many_varieties(seed)
    default, plain = fit.anova(), fit.anova(df="satterthwaite")
    pd.testing.assert_frame_equal(default, plain)
    assert default.attrs["note"] == "Satterthwaite degrees of freedom."
    assert 16 <= default["df_den"][0] <= 44  # between the df within rows and columns, and overall
    assert "Kenward-Roger" in fit.anova(df="kenward-roger").attrs["note"]


def independent(df):
    """Return a grid of independent estimates with these df, each of whose t squared is 2."""
    variances = np.linspace(1, 2, len(df))
    first = np.diag(variances * np.sqrt(2 / df))[None]
    return ReferenceGrid(
        labels={},
        value=np.sqrt(2 * variances),
        covariance=np.diag(variances),
        jet=Jet(np.diag(variances), first, 0 * first[0]),
        nonestimable=np.zeros((len(df), 0)),
        method="satterthwaite",
        insisted=True,
        notes=[],
        fallback=None,
    )


def test_an_f_test_has_no_more_df_than_the_best_of_its_contrasts():
    assert independent(np.array([0.3, 0.5, 0.9])).test(np.eye(3)).df_den == pytest.approx(0.9)


def test_means_with_under_one_df_are_pointed_out():
    notes = [means(independent(np.array([df, 5])), 0.95).attrs["note"] for df in (0.5, 1)]
    assert ["under one degree of freedom" in note for note in notes] == [True, False]


@pytest.mark.parametrize("least", [1.5, 2.0, 2.001])
def test_one_contrast_with_few_df_does_not_drag_down_a_large_test(least):
    test = independent(np.r_[least, np.full(300, 40.0)]).test(np.eye(301))
    assert test.statistic == pytest.approx(2)
    assert 36 < test.df_den < 40


def test_a_satterthwaite_test_across_strata_matches_the_mean_of_f():
    data, arguments = simulate("split-plot", covariates=0, spread=3)
    test = quietly(data, **arguments | {"treatments": "a:b"}).anova(df="satterthwaite")
    # Two contrasts have the 12 df of the whole plots, and six the 24 within them.
    mean = (2 * 12 / 10 + 6 * 24 / 22) / 8
    assert_allclose(test["df_den"], 2 * mean / (mean - 1))


@pytest.mark.parametrize("size", [1e3, 1e5, 1e6])
def test_huge_block_effects_leave_the_differences_their_errors(apples, size):
    expected = covary.ancova(apples, "yield", "trt", "block", "prev", model="fixed").contrasts()
    apples["yield"] += size * apples["block"].factorize()[0] ** 2
    fit = covary.ancova(apples, "yield", "trt", "block", "prev")
    assert_allclose(fit.contrasts()["std_error"], expected["std_error"], 1e-3)
    assert ("Satterthwaite" in fit.contrasts().attrs["note"]) == (size > 1e3)
    if size > 1e3:
        with pytest.raises(covary.DesignError, match="rounding error"):
            fit.contrasts(df="kenward-roger")
