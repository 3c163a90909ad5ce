"""Every kind of frame gives each estimator the same answer, and is left as it was."""

import copy
import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from tests.support.awkward import ESTIMATORS, fit, table

from covary import CovaryWarning, DataError

pytestmark = pytest.mark.parametrize("estimator", ESTIMATORS)


def plain(gaps=False):
    data = table().astype({"trt": object, "block": object})
    if gaps:
        data.loc[[0, 40], "y"], data.loc[13, "x"], data.loc[20, "trt"] = np.nan, np.nan, None
    return data


def columns(data):
    return data.astype(object).where(data.notna(), None).to_dict("list")


def polars(data):
    return pl.DataFrame(columns(data))


class Stream:
    def __init__(self, frame):
        self.__arrow_c_stream__ = frame.__arrow_c_stream__


class Batch:
    def __init__(self, batch):
        self.__arrow_c_array__ = batch.__arrow_c_array__


KINDS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: pa.table(columns(d)).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow dictionary": lambda d: d.assign(
        trt=pd.arrays.ArrowExtensionArray(pa.array(columns(d)["trt"]).dictionary_encode())
    ),
    "categorical": lambda d: d.astype("category"),
    "unused category": lambda d: d.assign(trt=pd.Categorical(d["trt"], ["a", "none", "b", "c"])),
    "objects": lambda d: d.astype(object),
    "numerals": lambda d: d.astype({"y": "string", "x": "string"}),
    "narrow": lambda d: d.astype({"y": "float32", "x": "Int8"}),
    "sparse": lambda d: d.astype({"y": "Sparse[float]"}),
    "repeated index": lambda d: d.set_axis(["same"] * len(d)),
    "reversed index": lambda d: d.set_axis(d.index[::-1]),
    "index named as columns": lambda d: d.set_index(["block", "trt"], drop=False),
    "dates as index": lambda d: d.set_axis(pd.date_range("2020", periods=len(d))),
    "unused odd columns": lambda d: pd.concat(
        [d, pd.DataFrame([[np.inf, [1]]] * len(d), columns=[0, 0])], axis=1
    ),
    "polars": polars,
    "polars types": lambda d: polars(d).cast(
        {"y": pl.Int16, "x": pl.Decimal(9, 1), "trt": pl.Enum(list("abc")), "block": pl.Categorical}
    ),
    "polars lazy": lambda d: polars(d).lazy(),
    "arrow table": lambda d: pa.table(columns(d)),
    "arrow batch": lambda d: pa.record_batch(columns(d)),
    "arrow stream": lambda d: Stream(pa.table(columns(d))),
    "arrow array": lambda d: Batch(pa.record_batch(columns(d))),
    "polars stream": lambda d: Stream(polars(d).cast({"trt": pl.Enum(list("abc"))})),
    "dict": columns,
}


def snapshot(data):
    if isinstance(data, pd.DataFrame):
        return copy.deepcopy(data)
    return pl.DataFrame(data.collect() if isinstance(data, pl.LazyFrame) else data).to_pandas()


@functools.cache
def expected(estimator, gaps):
    result = fit(estimator, plain(gaps))
    return result.loglik, str(result)


@pytest.mark.filterwarnings("ignore::covary.CovaryWarning")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_any_frame_gives_the_same_summary(estimator, kind, gaps):
    data = KINDS[kind](plain(gaps))
    if kind == "categorical" and estimator in ("conditional", "joint"):
        data["x"] = plain(gaps)["x"]  # a categorical covariate is another model
    before = snapshot(data)
    result = fit(estimator, data)
    loglik, summary = expected(estimator, gaps)
    assert (result.loglik, str(result)) == (pytest.approx(loglik, rel=1e-10), summary)
    assert_frame_equal(snapshot(data), before)


@pytest.mark.filterwarnings("ignore::covary.CovaryWarning")
@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]"])
def test_booleans_are_labels_or_numbers_by_their_role(estimator, dtype):
    truths = plain().assign(trt=lambda d: d["trt"] == "a", x=lambda d: d["x"] > 0)
    result = fit(estimator, truths.astype({"trt": dtype, "x": dtype}))
    assert str(result) == str(fit(estimator, truths.astype({"trt": str, "x": float})))


def test_an_arrow_reader_is_read_once(estimator):
    reader = pa.table(columns(plain())).to_reader(max_chunksize=10)
    assert str(fit(estimator, reader)) == expected(estimator, False)[1]


def test_every_row_left_out_is_counted_with_its_reason(estimator):
    with pytest.warns(CovaryWarning) as caught:
        result = fit(estimator, plain(gaps=True))
    # The joint model uses whatever a row has.
    counts = {"trt": 1} if estimator == "joint" else {"trt": 1, "y": 2, "x": 1}
    found = {reason.partition(" is missing")[0]: n for reason, n in result.left_out.items()}
    assert found == {repr(name): n for name, n in counts.items()}
    for reason in result.left_out:
        assert reason in " ".join(str(result).split())
        assert any(reason in str(warning.message) for warning in caught)


def test_editing_the_frame_later_leaves_the_fit_alone(estimator):
    result = fit(estimator, data := plain())
    before = str(result), result.r_code()
    data.iloc[:36, :3] = [0.0, 0.0, "a"]
    assert (str(result), result.r_code()) == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(x=d["x"].mask(d.index == 5, -np.inf)), "'x', row 5: -inf is infinite"),
        (lambda d: polars(d.assign(y=d["y"].mask(d.index == 5, np.inf))), "'y', row 5: inf is"),
        (lambda d: pd.concat([d, d["x"]], axis=1), "2 columns are named 'x'"),
        (lambda d: pd.concat([d, d["trt"]], axis=1), "2 columns are named 'trt'"),
        (lambda d: d.rename(columns={"trt": "treat"}), "Did you mean 'treat'"),
        (lambda d: Stream(pa.chunked_array([[1]])), "Stream is not a data frame"),
        (lambda d: d.to_numpy(), "pandas, Polars or Arrow data frame"),
        (lambda d: "trial.csv", "read_table"),
        (lambda d: d[:0], "no rows"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(estimator, spoil, message):
    with pytest.raises(DataError, match=message):
        fit(estimator, spoil(plain()))


@pytest.mark.filterwarnings("ignore::covary.CovaryWarning")
def test_labels_that_differ_in_case_get_a_warning(estimator):
    with pytest.warns(CovaryWarning, match=r"differ only in letter case.*'a', 'A'") as caught:
        fit(estimator, plain().replace({"trt": {"c": "A"}}))
    assert caught[0].filename.endswith("awkward.py")
