"""Robust errors, against Bell and McCaffrey's formulas with matrices of order n."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, cholesky, sqrtm
from scipy.stats import ttest_ind
from tests.support.designs import quietly, simulate

import covary


def dense(x, y, clusters, working, contrast):
    """Return a contrast's estimate, CR2 error and df. The rows are sorted by cluster."""
    weight = np.linalg.inv(working)
    estimator = np.linalg.solve(x.T @ weight @ x, x.T @ weight)
    residual = np.eye(len(y)) - x @ estimator
    members = clusters == np.unique(clusters)[:, None]
    parts = []
    for own in members:
        root = cholesky(working[np.ix_(own, own)])
        middle = root @ residual[own] @ working @ residual[own].T @ root.T
        parts.append(root.T @ np.linalg.inv(sqrtm(middle)) @ root)
    scores = members * (contrast @ estimator @ block_diag(*parts)) @ residual
    moments = scores @ working @ scores.T
    df = np.trace(moments) ** 2 / (moments**2).sum()
    return contrast @ estimator @ y, np.linalg.norm(scores @ y), df


@pytest.mark.parametrize("model", ["fixed", "naive"])
def test_the_dense_formulas(model):
    data, arguments = simulate("incomplete blocks", lost=4)
    data = data.sort_values("block")
    fit = quietly(data, **arguments, model=model)
    x, blocks = np.c_[pd.get_dummies(data["trt"]), data["x"]], pd.get_dummies(data["block"]) * 1.0
    clusters, working = np.arange(len(data)), np.eye(len(data))
    if model == "fixed":  # a block of one row tells nothing, and has no residual to rescale
        assert blocks.sum().min() > 1
        x = np.c_[x, blocks.iloc[:, 1:]]
    else:
        between, within = fit.variance_components()["estimate"]
        clusters = data["block"].to_numpy(str)
        working = within * working + between * (blocks @ blocks.T).to_numpy()
    unit, columns = np.eye(x.shape[1]), ["estimate", "std_error", "df"]
    ours = fit.contrasts(se="robust").iloc[0], fit.slopes(se="robust").iloc[0]
    for row, contrast in zip(ours, (unit[0] - unit[1], unit[5]), strict=True):
        expected = dense(x, data["y"].to_numpy(), clusters, working, contrast)
        assert_allclose(row[columns].tolist(), expected, 1e-7)


def test_two_arms_get_welchs_error():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=40), 2 * rng.normal(size=20)
    data = pd.DataFrame({"trt": ["a"] * 40 + ["b"] * 20, "y": np.r_[first, second]})
    fit = covary.ancova(data, "y", "trt")
    welch = ttest_ind(first, second, equal_var=False).statistic
    assert fit.contrasts(se="robust")["statistic"][0] == pytest.approx(welch)
    assert fit.anova(se="robust")["statistic"][0] == pytest.approx(welch**2)


def test_what_rests_on_one_row_has_no_error():
    data, _ = simulate("completely randomised")
    means = quietly(data.iloc[6:], "y", "trt").adjusted_means(se="robust")
    assert means["std_error"].isna().tolist() == [True, False, False, False]
    assert means["estimate"].notna().all()
    assert "single row" in means.attrs["note"]


def test_a_test_needs_more_clusters_than_contrasts(apples):
    table = covary.ancova(apples, "yield", "trt", "block", "prev").anova(se="robust")
    assert table["p_value"].isna().all()
    assert "more clusters" in table.attrs["note"]


@pytest.mark.parametrize(
    ("design", "faults", "options", "message"),
    [
        ("Latin square", {}, {}, "crossed with.*model='fixed'"),
        ("complete blocks", {"missing": ["x"]}, {}, "fills in.*model='conditional'"),
        ("complete blocks", {}, {"model": "joint", "method": "ML"}, "ML.*model='conditional'"),
    ],
)
def test_refusals_name_a_remedy_that_works(design, faults, options, message):
    data, arguments = simulate(design, **faults)
    with pytest.raises(covary.DesignError, match=message):
        quietly(data, **arguments, **options).adjusted_means(se="robust")
    mended = quietly(data, **arguments, model=message.split("'")[1])
    assert mended.adjusted_means(se="robust")["std_error"].gt(0).all()


def test_the_df_cannot_be_chosen(apples):
    with pytest.raises(covary.DesignError, match="Leave df unset"):
        covary.ancova(apples, "yield", "trt").adjusted_means(se="robust", df="satterthwaite")


@pytest.mark.parametrize(("blocks", "model"), [(10_000, "fixed"), (10_000, "auto"), (8, "auto")])
def test_no_matrix_has_the_order_of_the_rows_or_clusters(blocks, model):
    n, rng = 40_000, np.random.default_rng(0)
    data = pd.DataFrame({"block": np.arange(n) * blocks // n, "trt": np.arange(n) % 4})
    data["x"] = rng.normal(size=n)
    data["y"] = rng.normal(size=n) + rng.normal(size=blocks)[data["block"]]
    fit = quietly(data, "y", "trt", "block", "x", model=model)
    tracemalloc.start()
    assert fit.anova(se="robust")["p_value"].notna().all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 8 * n


def test_in_complete_blocks_the_test_is_hotellings():
    data, _ = simulate("complete blocks")
    wide = data.pivot(index="block", columns="trt", values="y").to_numpy()
    gaps, (n, q) = wide[:, 1:] - wide[:, :1], (10, 3)
    squared = n * gaps.mean(0) @ np.linalg.solve(np.cov(gaps.T), gaps.mean(0))
    test = covary.ancova(data, "y", "trt", "block").anova(se="robust").iloc[0]
    assert_allclose([test["statistic"], test["df_den"]], [squared * (n - q) / q / (n - 1), n - q])


def test_the_report_gives_no_verdict_on_equal_slopes_without_a_test(apples):
    data = apples.assign(wet=1 * apples.index.isin([0, 6, 7, 14, 21]))
    fit = quietly(data, "yield", "trt", "block", "wet")
    assert np.isnan(fit.equal_slopes(se="robust")["p_value"][0])
    [*_, verdict] = dict(fit.summary(se="robust").sections)["Slopes"]
    assert "cannot be tested" in verdict


def test_no_remedy_takes_away_the_error_of_a_whole_plot_treatment():
    data, _ = simulate("random block by treatment")
    strips = {"response": "y", "treatments": "a * b", "blocks": "block:a + block:b"}
    with pytest.raises(covary.DesignError, match=r"Refit with 'block' among the random blocks\.$"):
        quietly(data, **strips, fixed_blocks="block").anova(se="robust")
    nested = quietly(data, **strips | {"blocks": "block/(a + b)"})
    assert nested.anova(se="robust")["p_value"].notna().all()
    with pytest.raises(covary.DesignError, match=r"crossed with .* Use the default errors\.$"):
        quietly(data, **strips).anova(se="robust")
    # The strips spread each plot's error over the others, so the check needs many blocks.
    data = pd.concat([data.assign(block=data["block"] + copy) for copy in "pqrstu"])
    data["y"] += 50 * (data["a"] == "a0") * np.random.default_rng(0).normal(size=len(data))
    verdicts = quietly(data, **strips).checks().set_index("check")["verdict"]
    assert verdicts["Variances"].endswith("as this fit has no robust ones.")
