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
    tables = [fit.adjusted_means(), fit.contrasts(), fit.anova(), fit.parallel_slopes()]
    if not any("absorb" in message for message in fit.warnings):
        tables.append(fit.adjusted_means(at={"soil": "loam"}))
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


@pytest.mark.parametrize("label", ["acid sand", "sand"])
@pytest.mark.parametrize(
    ("blocks", "options"), [(8, {"model": "fixed"}), (8, {"model": "joint"}), (4, {})]
)
def test_a_category_that_fills_blocks_is_a_covariate_of_blocks(label, blocks, options):
    data = trial("one fills whole blocks", blocks)[:-1]
    commonest, rarer = data["soil"][data["soil"] != "sand"].value_counts().index
    coded = data.assign(rarer=1 * (data["soil"] == rarer), sand=1 * (data["soil"] == "sand"))
    expected = quietly(coded, "y", "trt", "block", ["rarer", "sand"], **options)
    fit = quietly(data.replace({"soil": {"sand": label}}), "y", "trt", "block", "soil", **options)
    assert f"soil={commonest}" not in fit.covariate_means
    assert fit.adjusted_means()["estimate"].notna().all()
    pd.testing.assert_frame_equal(fit.adjusted_means(), expected.adjusted_means())


def test_a_block_that_lacks_a_covariate_may_have_a_category_of_its_own():
    data = trial("one fills whole blocks", 9)
    data["soil"] = np.array(["clay", "loam"] * 4 + ["sand"])[data["block"]]
    data["x"] = data["x"].mask(data["soil"] == "sand")
    checks = quietly(data, "y", "trt", "block", ["x", "soil"]).checks().set_index("check")
    assert "(p = " in checks["verdict"]["Curvature"]


@pytest.mark.parametrize("separate", [None, True])
def test_a_covariate_that_repeats_another_is_refused(separate):
    data = trial("one share is constant").assign(copy=lambda data: data["soil"].str.upper())
    with pytest.raises(covary.DesignError, match="'copy' is collinear with 'soil' in"):
        quietly(data, "y", "trt", "block", ["soil", "copy"], separate_slopes=separate)


@pytest.fixture
def soils(apples):
    """Pearce's apples, with a made-up column of soils."""
    return apples.assign(soil=list("clccllcllclcccllclclllcc"))


def fit_of(data, covariates, **options):
    return quietly(data, "yield", "trt", "block", covariates, **options)


@pytest.mark.parametrize("model", ["auto", "conditional"])
def test_lost_plots_do_not_give_a_slope_to_what_the_treatments_fix(apples, model):
    data = apples.assign(dose=apples["trt"].map({"A": 1, "B": 2, "C": 4, "D": 3, "E": 7, "S": 0}))
    with pytest.raises(covary.DesignError, match="'dose' is fixed by the design"):
        fit_of(data[data["block"] < "B4"].drop([0, 7]), ["prev", "dose"], model=model)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_category_that_is_a_treatment_cannot_be_told_from_it(soils, lost):
    data = soils.assign(soil=soils["soil"].mask(soils["trt"] == "B", "rock"))[lost:]
    fit = fit_of(data, ["prev", "soil"])
    differences = fit.contrasts("control", control="A").set_index("contrast")["estimate"]
    assert differences.isna().to_dict() == {f"{x} - A": x == "B" for x in "BCDES"}
    assert any("Some categories of 'soil'" in message for message in fit.warnings)
    assert fit.balance()["p_value"].tolist()[1] == 0
    assert fit.checks().set_index("check")["doubtful"]["Balance"]


@pytest.mark.parametrize("label", ["bog", "rock"])
@pytest.mark.parametrize(
    ("blank", "model"), [("yield", "auto"), ("prev", "conditional"), ("prev", "fixed")]
)
def test_a_category_with_no_usable_response_is_left_out(soils, label, blank, model):
    expected = fit_of(soils[1:], ["prev", "soil"], model=model).adjusted_means()
    soils.loc[0, [blank, "soil"]] = np.nan, label
    fit = fit_of(soils, ["prev", "soil"], model=model)
    assert fit.left_out == {"its category of 'soil' has no usable response": 1}
    pd.testing.assert_frame_equal(fit.adjusted_means(), expected)


@pytest.mark.parametrize("label", ["bog", "rock"])
def test_a_category_goes_with_the_rows_that_are_left_out(soils, label):
    options = {"covariates": ["prev", "soil"], "fixed_blocks": "block"}
    first = soils["block"] == "B1"
    expected = quietly(soils[~first], "yield", "trt", **options)
    soils.loc[first, "prev"], soils.loc[0, "soil"] = np.nan, label
    fit = quietly(soils, "yield", "trt", **options)
    pd.testing.assert_frame_equal(fit.adjusted_means(), expected.adjusted_means())
    assert fit.warnings == expected.warnings


def test_two_values_are_categories_however_they_are_written(apples):
    data = apples[apples["block"] < "B4"]
    wet = data.index % 5 == 0
    words, *others = (
        fit_of(data.assign(wet=column), ["prev", "wet"]).adjusted_means()
        for column in (np.where(wet, "yes", "no"), wet, 1 + wet)
    )
    for other in others:
        pd.testing.assert_frame_equal(other, words)


def test_equal_slopes_has_one_test_for_all_the_categories():
    data = trial("a treatment lacks one")
    first, second = (
        quietly(data.replace({"soil": {"sand": name}}), "y", "trt", "block", "soil").equal_slopes()
        for name in ("sand", "acid sand")
    )
    assert first[["covariate", "df_num"]].to_numpy().tolist() == [["soil", 2]]
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("step", [1, -1])
def test_a_covariate_that_repeats_one_category_is_refused_in_either_order(soils, step):
    data = soils.assign(soil=soils["soil"].mask(soils.index % 5 == 0, "rock"))
    data["stony"] = 1 * (data["soil"] == "rock")
    with pytest.raises(covary.DesignError, match="'stony' is collinear with 'soil' in"):
        fit_of(data, ["stony", "soil"][::step])


def test_an_aliased_category_leaves_another_covariate_its_slope_within_blocks(apples):
    data = apples[apples["block"].isin(["B1", "B4"])].copy()
    data["soil"] = np.where(data["trt"] == "A", "rock", list("-lccll-cllcl"))
    random, fixed = (fit_of(data, ["prev", "soil"], model=x).slopes() for x in ("auto", "fixed"))
    assert random["estimate"][0] == pytest.approx(fixed["estimate"][0])


def test_rows_with_no_response_cannot_lend_a_covariate_a_slope(apples):
    data = apples[apples["block"] < "B4"].drop(index=3)
    data["dose"] = data["trt"].map(dict(zip("ABCDES", [1, 2, 4, 3, 7, 0], strict=True)))
    data.loc[[0, 7], ["dose", "yield"]] = 9, np.nan
    with pytest.raises(covary.DesignError, match="'dose' is fixed by the design"):
        fit_of(data, ["dose", "prev"])
