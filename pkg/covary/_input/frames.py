"""The kinds of frame that covary accepts, each seen as pandas columns."""

import functools
import importlib
from collections.abc import Callable, Hashable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from covary._errors import DataError, require

_FEW = 500  # strings; Python joins so few before Arrow has started


class Frame:
    """A pandas, Polars or other Arrow-compatible frame, or a dict of columns.

    Its columns are fetched by position, so that unused ones cost nothing.
    """

    index: pd.Index
    columns: list[Hashable]
    _origin: Mapping[str, Any]  # what `read_table` noted about the file, if there was one
    _fetch: Callable[[int], pd.Series]

    def __init__(self, data: Any) -> None:
        library, kind = type(data).__module__.partition(".")[0], type(data).__name__
        if library == "polars" and kind in ("DataFrame", "LazyFrame"):
            data = data.collect() if kind == "LazyFrame" else data
            self.index, self._origin = pd.RangeIndex(data.height), {}
            self._fetch = functools.cache(lambda at: _from_polars(data.to_series(at)))
        else:
            data = _as_pandas(data)
            self.index, self._origin = data.index, data.attrs.get("covary", {})
            self._fetch = lambda at: _from_pandas(data.iloc[:, at])
        self.columns = list(data.columns)


def _as_pandas(data: Any) -> pd.DataFrame:
    kind = type(data).__name__
    if isinstance(data, pd.DataFrame):
        return data
    in_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
    if in_arrow and not isinstance(data, pd.Series):
        arrow = require("pyarrow", None, f"Reading a {kind}")
        try:
            table = data if isinstance(data, arrow.Table) else arrow.table(data)
            return table.to_pandas(integer_object_nulls=True)  # as floats, long codes would merge
        except arrow.ArrowException as error:
            raise DataError(f"This {kind} is not a data frame: {error}.") from error
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise DataError(
                f"A dict of data must hold columns of one length ({error}). "
                "For a single row, put each value in a list."
            ) from error
    hint = " Read a file with covary.read_table." if isinstance(data, str | PathLike) else ""
    raise DataError(f"data must be a pandas, Polars or Arrow data frame, not a {kind}.{hint}")


def _from_pandas(column: pd.Series) -> pd.Series:
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return column.array.__arrow_array__().to_pandas()  # a dictionary: keep its order
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    return column


def _from_polars(column: Any) -> pd.Series:
    """Convert through NumPy, since Polars' own ``to_pandas`` needs pyarrow."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, column.dtype.categories.to_list()))
    if column.dtype.is_nested() or (column.dtype.is_integer() and column.null_count()):
        return pd.Series(column.to_list(), dtype=object)  # as floats, long codes would merge
    values = column.to_numpy()
    return pd.Series(values, dtype=object if values.dtype == object else None, copy=False)


def joined(texts: pd.Index) -> bytes:
    """Join strings with NULs, in UTF-8. Raises TypeError if any is not a string."""
    in_arrow = getattr(texts.dtype, "storage", None) == "pyarrow"
    if in_arrow and len(texts) > _FEW and texts.inferred_type == "string":
        arrow = importlib.import_module("pyarrow")  # already loaded, since it holds the texts
        strings = texts.array.__arrow_array__().combine_chunks().cast("string")
        whole = arrow.ListArray.from_arrays([0, len(strings)], strings)
        text = importlib.import_module("pyarrow.compute").binary_join(whole, "\0")[0]
        return text.as_buffer().to_pybytes()
    return "\0".join(np.asarray(texts, dtype=object).tolist()).encode()
