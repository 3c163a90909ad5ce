"""No answer depends on which of a covariate's categories comes first. The trials are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tests.support.designs import quietly

import covary

SOILS = ["clay", "loam", "sand", "silt"]


def trial(pattern, blocks=8):
    rng = np.random.default_rng(0)
    block, plot = np.divmod(np.arange(6 * blocks), 6)
    trt, either = plot % 3, rng.integers(2, size=len(plot))
    shuffled = np.concatenate([rng.permutation(6) for _ in range(blocks)])
    codes = {
        "one share is constant": np.where(shuffled < 2, 2, either),
        "one fills whole blocks": np.where(block < 2, 2, either),
        "two pairs never share a block": 2 * (block % 2) + either,
        "a treatment lacks one": np.where((trt < 2) & (shuffled < 3), 2, either),
    }[pattern]
    x = rng.normal(size=len(plot))
    y = trt + codes + x * (1 + (trt == 0)) + 2 * rng.normal(size=blocks)[block]
    columns = {"block": block, "trt": trt, "soil": np.take(SOILS, codes), "x": x}
    return pd.DataFrame(columns | {"y": y + rng.normal(size=len(plot))})


def answers(data, **options):
    fit = quietly(data, "y", "trt", "block", ["x", "soil"], **options)
    tables = [fit.adjusted_means(), fit.adjusted_means(at={"soil": "loam"}), fit.contrasts()]
    tables += [fit.anova(), fit.parallel_slopes()]
    figures = [table.select_dtypes("number").to_numpy().ravel() for table in tables]
    return fit.model, np.concatenate([*figures, fit.fitted()])


def assert_alike(data, **options):
    soils = sorted(data["soil"].dropna().unique())
    (model, expected), *others = (
        answers(data.assign(soil=pd.Categorical(data["soil"], np.roll(soils, k))), **options)
        for k in range(len(soils))
    )
    assert np.isfinite(expected).mean() > 0.75
    for other, figures in others:
        assert other == model
        assert_allclose(figures, expected, 1e-5, 1e-7)


@pytest.mark.parametrize(
    "pattern",
    [
        "one share is constant",
        "one fills whole blocks",
        "two pairs never share a block",
        "a treatment lacks one",
    ],
)
@pytest.mark.parametrize(
    ("fault", "options"),
    [
        (None, {}),
        (None, {"model": "fixed"}),
        (None, {"separate_slopes": True}),
        ("lost", {}),
        ("blank", {}),
    ],
)
def test_the_order_of_the_categories_changes_nothing(pattern, fault, options):
    data = trial(pattern)
    data["soil"] = data["soil"].mask((data.index == 0) & (fault == "blank"))
    assert_alike(data[1:] if fault == "lost" else data, **options)


def test_nor_does_it_in_very_many_blocks():
    assert_alike(trial("one share is constant", blocks=210))


def test_a_constant_share_leaves_only_the_slopes_within_blocks():
    data = trial("one share is constant")
    fit = quietly(data, "y", "trt", "block", "soil")
    assert "too much alike for a separate slope on 'soil'" in fit.warnings[0]
    x = pd.get_dummies(data[["soil", "trt", "block"]].astype(str), drop_first=True, dtype=float)
    within = np.linalg.lstsq(x.assign(one=1), data["y"], rcond=None)[0][:2]
    assert_allclose(fit.slopes().query("stratum == 'within'")["estimate"], within, 1e-6)


def test_a_treatment_that_lacks_the_first_category_still_has_its_slopes_tested():
    data = trial("a treatment lacks one").replace({"soil": {"sand": "acid sand"}})
    by_soil = pd.get_dummies(data["trt"].astype(str) + data["soil"], dtype=float)
    by_trt = pd.get_dummies(data["trt"], dtype=float).mul(data["x"], axis=0)
    narrow, wide = (
        np.linalg.lstsq(np.c_[by_soil, x], data["y"], rcond=None)[1][0] for x in (data["x"], by_trt)
    )
    df = len(data) - by_soil.shape[1] - 3
    found = covary.ancova(data, "y", "trt", covariates=["x", "soil"]).parallel_slopes()
    assert_allclose(found.iloc[0, 1:4].astype(float), [2, df, (narrow - wide) / 2 / (wide / df)])


def test_a_category_that_fixed_blocks_absorb_is_named():
    fit = quietly(trial("one fills whole blocks"), "y", "trt", "block", "soil", model="fixed")
    assert "Some categories of 'soil' cannot be told from the blocks" in fit.warnings[0]
    assert fit.adjusted_means()["estimate"].notna().all()
    assert fit.adjusted_means(at={"soil": "loam"})["estimate"].isna().all()


@pytest.mark.parametrize("separate", [None, True])
def test_a_covariate_that_repeats_another_is_refused(separate):
    data = trial("one share is constant").assign(copy=lambda data: data["soil"].str.upper())
    with pytest.raises(covary.DesignError, match="'copy' is collinear with 'soil' in"):
        quietly(data, "y", "trt", "block", ["soil", "copy"], separate_slopes=separate)
