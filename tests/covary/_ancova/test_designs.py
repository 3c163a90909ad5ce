"""Nested treatments, fixed blocks, and covariates that are not numbers, on simulated trials."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tests.support.designs import quietly

import covary


def crossed(**parts):
    """Cross some lists of labels. A key such as ``"a b"`` has labels such as ``"a1 b2"``."""
    parts = {
        k: [f"{k[0]}{i}" for i in range(v)] if isinstance(v, int) else v for k, v in parts.items()
    }
    rows = [" ".join(row).split() for row in product(*parts.values())]
    return pd.DataFrame(rows, columns=" ".join(parts).split())


def _varieties(labels):
    groups = ["early"] * 2 + ["late"] * 3 + ["mid"] * 2
    return {"group gen": [f"{group} {label}" for group, label in zip(groups, labels, strict=True)]}


def _crossover(**sequences):
    orders = [order for order, count in sequences.items() for _ in range(count)]
    rows = [(f"s{s}", o, f"p{p}", drug) for s, o in enumerate(orders) for p, drug in enumerate(o)]
    return pd.DataFrame(rows, columns=["subject", "sequence", "period", "drug"])


def _sites():
    reps = ["s0 r0", "s0 r1", "s1 r0", "s1 r1", "s1 r2"]
    frame, rng = crossed(**{"site rep": reps}, block=2, plot=3), np.random.default_rng(0)
    return frame.assign(trt=[f"t{i}" for _ in reps for i in rng.permutation(6)]).drop(
        columns="plot"
    )


DOSES = ["no none nil", "yes dust high", "yes dust low", "yes spray high", "yes spray low"]
# Each design's layout, then its treatments, blocks and fixed blocks.
LAYOUTS = {
    "nested": (crossed(block=6, **_varieties("gafbecd")), "group/gen", "block", None),
    "nested, labels repeat": (
        crossed(block=6, **_varieties("ababcbc")),
        "group/gen",
        "block",
        None,
    ),
    "control": (
        crossed(block=6, **{"treated form dose": DOSES}),
        "treated/(form * dose)",
        "block",
        None,
    ),
    "groups in a split-plot": (
        crossed(rep=5, fert=2, **_varieties("gafbecd")),
        "fert * (group/gen)",
        "rep/fert/group",
        None,
    ),
    "sites": (_sites(), "trt", "site:rep:block", "site/rep"),
    "periods": (_crossover(ABC=5, BCA=3, CAB=4), "drug", "subject", "period"),
    "sequences": (_crossover(AB=8, BA=5), "sequence + period + drug", "subject", None),
    "soils": (crossed(block=8, trt=5), "trt", "block", None),
}


def trial(name, lost=0, blank=0, seed=0):
    """Simulate a design, less `lost` rows and `blank` values of each covariate."""
    layout, treatments, blocks, fixed = LAYOUTS[name]
    data, rng = layout.copy(), np.random.default_rng(seed)
    x, y = rng.normal(size=(2, len(data)))
    strata = ["rep", "rep:fert", "rep:fert:group"] if "/" in blocks else [blocks]
    for term in [*strata, *(column for column in data if column not in strata)]:
        codes = data.groupby(term.split(":")).ngroup().to_numpy()
        effects = 2 * rng.normal(size=(2, codes.max() + 1))[:, codes]
        x, y = x + effects[0] * (term in strata), y + effects[1]
    data["x"], data["y"], covariates = 10 + x, 50 + y + x, ["x"]
    if name == "soils":
        data["soil"] = rng.choice(["clay", "loam", "sand"], len(data), p=[0.45, 0.35, 0.2])
        data["y"] += 2 * (data["soil"] == "loam")
        covariates.append("soil")
    rows = rng.permutation(len(data))
    for k, column in enumerate(covariates):
        data.loc[rows[lost + k * blank : lost + (k + 1) * blank], column] = np.nan
    arguments = {"treatments": treatments, "blocks": blocks, "fixed_blocks": fixed}
    return data.drop(index=rows[:lost]), {"response": "y", "covariates": covariates} | arguments


def tables(fit, **options):
    """Return the figures of a fit's means, its differences and its slopes."""
    parts = fit.adjusted_means(**options), fit.contrasts(adjust="none", **options), fit.slopes()
    return np.vstack([part[["estimate", "std_error", "df"]] for part in parts])


@pytest.mark.parametrize("name", [name for name in LAYOUTS if "split" not in name])
def test_in_an_orthogonal_design_the_joint_model_is_the_conditional(name):
    data, arguments = trial(name)
    joint, conditional = (quietly(data, **arguments, model=m) for m in ("joint", "conditional"))
    assert_allclose(tables(joint), tables(conditional), 1e-6)
    pd.testing.assert_frame_equal(joint.anova(), conditional.anova(), rtol=1e-6)
    arguments |= {"method": "ML", "covariates": "x"}  # the soils' covariances are on a boundary
    joint, conditional = (quietly(data, **arguments, model=m) for m in ("joint", "conditional"))
    assert_allclose(tables(joint)[:, 0], tables(conditional)[:, 0], 1e-6)


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize(
    ("name", "affected"),
    [
        ("nested", False),
        ("nested, labels repeat", True),
        ("control", True),
        ("groups in a split-plot", False),
    ],
)
def test_the_joint_model_treats_nested_cells_as_one_factor(name, method, affected):
    data, arguments = trial(name, lost=2, blank=2)
    arguments |= {"model": "joint", "method": method, "covariates_affected": affected}
    fit = quietly(data, **arguments)
    factors = list(fit.adjusted_means().columns[:-5])
    data["cell"] = data[factors].agg(" ".join, axis=1)
    flat = quietly(data, **arguments | {"treatments": "cell"})
    assert_allclose(tables(fit), tables(flat), 1e-6)
    assert_allclose(fit.loglik, flat.loglik)
    # The first factor's means weight each group's cells equally, and then the groups.
    cells = fit.adjusted_means()
    sizes = cells.groupby(factors[:-1])["df"].transform("size")
    members = pd.get_dummies(cells[factors[0]]).div(sizes, axis=0)
    weights = (members / members.sum()).T.to_numpy()
    assert_allclose(
        fit.adjusted_means(factors[0])["estimate"], weights @ flat.adjusted_means()["estimate"]
    )
    contrast = flat.contrasts(list(weights[0] - weights[1]))
    assert_allclose(
        fit.contrasts(by=factors[0]).iloc[0, 1:4].tolist(), contrast.iloc[0, 1:4].tolist(), 1e-6
    )
    if len(weights) == 2:
        assert_allclose(fit.anova()["p_value"][0], contrast["p_value"][0], 1e-5)


@pytest.mark.parametrize(
    ("model", "method"), [("conditional", "REML"), ("joint", "ML"), ("joint", "REML")]
)
def test_no_answer_depends_on_which_category_is_first(model, method):
    data, arguments = trial("soils", lost=1, blank=2)
    renamed = data.replace({"soil": {"clay": "stiff"}})
    fit, other = (quietly(d, **arguments, model=model, method=method) for d in (data, renamed))
    for ours, theirs in [(None, None), ({"soil": "clay"}, {"soil": "stiff"})]:
        expected = other.adjusted_means(at=theirs)
        pd.testing.assert_frame_equal(fit.adjusted_means(at=ours), expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["ML", "REML"])
def test_the_joint_model_takes_a_category_as_its_indicators(method):
    data, arguments = trial("soils", lost=1, blank=2)
    if method == "REML":  # its weights use the fact that a category's columns are blank together
        data = data.dropna(subset="soil")
    for soil in ("loam", "sand"):
        data[soil] = (data["soil"] == soil).astype(float).mask(data["soil"].isna())
    fit = quietly(data, **arguments, method=method)
    coded = quietly(data, **arguments | {"covariates": ["x", "loam", "sand"]}, method=method)
    assert (fit.model, fit.nobs) == ("joint", len(data))
    assert_allclose(tables(fit), tables(coded), 1e-6)
    assert_allclose(
        tables(fit, at={"soil": "sand"}), tables(coded, at={"loam": 0, "sand": 1}), 1e-6
    )
    with pytest.raises(covary.DesignError, match=r"no category 'lome'.*'loam'"):
        fit.adjusted_means(at={"soil": "lome"})


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("column", ["x", "y"])
def test_a_fixed_block_with_no_value_of_a_variable_is_left_out(column, method):
    data, arguments = trial("nested", blank=2)
    arguments |= {"blocks": None, "fixed_blocks": "block", "method": method, "model": "joint"}
    last = data["block"] == "b5"
    fit = quietly(data.assign(**{column: data[column].mask(last)}), **arguments)
    assert_allclose(tables(fit), tables(quietly(data[~last], **arguments)), 1e-6, equal_nan=False)
    assert fit.nobs == (~last).sum()


def test_numbers_are_categories_only_if_their_column_is_categorical():
    data, arguments = trial("soils")
    codes = data["soil"].map({"clay": 1, "loam": 2, "sand": 3})
    fit = quietly(data.assign(soil=codes.astype("category")), **arguments)
    named = quietly(data, **arguments)
    assert_allclose(tables(fit, at={"soil": 2}), tables(named, at={"soil": "loam"}))
    assert list(quietly(data.assign(soil=codes), **arguments).covariate_means.index) == [
        "x",
        "soil",
    ]


@pytest.mark.parametrize("slip", ["1O.5", "12..5", "ten", "9 kg"])
@pytest.mark.parametrize(
    ("values", "dtype"), [(3, object), (3, "category"), (40, "string"), (40, "category")]
)
def test_a_mistyped_number_never_makes_a_category(values, slip, dtype):
    data, arguments = trial("soils")
    cells = [str(10.5 + k % values) for k in range(len(data))]
    cells[7] = slip
    with pytest.raises(covary.DataError, match=re.escape(slip)):
        covary.ancova(data.assign(x=pd.Series(cells, dtype=dtype)), **arguments)


@pytest.mark.parametrize("method", ["ML", "REML"])
def test_dates_with_blanks_are_days(method):
    data, arguments = trial("periods", blank=2)
    data["x"] = (3 * data["x"]).round()
    sown = pd.Timestamp("2024-02-01") + pd.to_timedelta(data["x"], "D")
    expected = tables(quietly(data, **arguments, method=method), at=29)
    for column in (sown, sown.dt.strftime("%Y-%m-%d")):
        fit = quietly(data.assign(x=column), **arguments, method=method)
        for at in ("2024-03-01", pd.Timestamp("2024-03-01")):
            assert_allclose(tables(fit, at=at), expected, 1e-6)
            assert fit.adjusted_means(at=at).attrs["note"].startswith("At x = 2024-03-01.")
    for at in ("spring", 20240301):
        with pytest.raises(covary.DesignError, match="needs one date"):
            fit.adjusted_means(at=at)
    spans = quietly(data.assign(x=pd.to_timedelta(data["x"], "D")), **arguments)
    assert spans.adjusted_means(at=2.5).attrs["note"].startswith("At x = 2.5.")


def test_the_average_date_is_shown_as_a_date():
    data, arguments = trial("nested")
    days = np.random.default_rng(0).permutation(["2024-02-28", "2024-03-02"] * 21)
    data["x"] = pd.to_datetime(days)
    note = quietly(data, **arguments).adjusted_means().attrs["note"]
    assert note.startswith("At x = 2024-02-29 12:00.")


def test_true_and_false_are_set_by_their_labels():
    data, arguments = trial("nested")
    fit = quietly(data.assign(x=data["x"] > data["x"].median()), **arguments)
    for label, number in [("True", 1), ("FALSE", 0), (np.True_, 1)]:
        assert fit.adjusted_means(at=label).equals(fit.adjusted_means(at=number))


def test_the_warning_shows_a_call_that_states_the_control():
    data, arguments = trial("control")
    with pytest.warns(covary.CovaryWarning, match="If 'none' is a control") as caught:
        covary.ancova(data.drop(columns="treated"), **arguments | {"treatments": "form * dose"})
    advice = re.search(r"treatments='(.*)'", str(caught[0].message))[1]
    data["treated"] = data["form"] != "none"
    tests = covary.ancova(data, **arguments | {"treatments": advice}).anova()
    assert tests["df_num"].tolist() == [1, 1, 1, 1]


def test_a_cell_that_was_only_lost_is_not_called_a_control():
    data, arguments = trial("control")
    data = data.query("treated == 'yes' and (form != 'dust' or dose != 'low')")
    fit = quietly(data, **arguments | {"treatments": "form * dose"})
    assert "1 empty cell" in fit.warnings[0]
    assert "control" not in fit.warnings[0]


def test_a_variety_that_one_fertiliser_lacks_is_an_empty_cell():
    data, arguments = trial("groups in a split-plot")
    fit = quietly(data.query("fert != 'f0' or gen != 'a'"), **arguments, model="naive")
    assert "1 empty cell" in " ".join(fit.warnings)
    assert fit.adjusted_means("group")["estimate"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("treatments", "fixed", "shown"),
    [("drug + period", None, ["drug", "period"]), ("drug", "period", ["drug"])],
)
def test_the_summary_shows_each_factor_by_itself(treatments, fixed, shown):
    data, arguments = trial("periods")
    fit = quietly(data, **arguments | {"treatments": treatments, "fixed_blocks": fixed})
    text = str(fit.summary(detail=True))
    labels = re.findall(r"^\s*(\w+)\s+estimate ", text, re.M)[: 2 * len(shown)]
    assert sorted(labels) == [*["contrast"] * len(shown), *shown]
    assert "Averaged over 'period'" in text
    assert fit.anova()["term"].tolist() == shown


def test_names_are_matched_regardless_of_case():
    data, arguments = trial("sites")
    shouted = {"response": "Y", "treatments": "TRT", "blocks": "Site:Rep:Block"}
    fit = quietly(data, **shouted, covariates="X", fixed_blocks="SITE/REP")
    expected = tables(quietly(data, **arguments), at=9)
    assert_allclose(tables(fit, by="Trt", at={"X": 9}), expected)


def test_a_control_that_is_nested_already_gets_no_hint():
    data, arguments = trial("control")
    fit = quietly(data[(data["form"] != "dust") | (data["dose"] != "low")], **arguments)
    assert fit.warnings[0].endswith("are given as NaN.")
