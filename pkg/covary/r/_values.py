"""Values on their way between the R package and Python.

Each travels as a node: a dict with its ``kind``, its ``values``, and any ``names``. Numbers go as
the bytes of doubles, so that neither NumPy's nor pandas' version matters to reticulate.
``pkg/r/R/values.R`` is the other half.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from covary._output.summary import Summarised, Summary
from covary.r._wording import in_r

Node = dict[str, Any]


def from_r(node: Node) -> Any:
    """Read an argument. A frame's index is R's row numbers."""
    if (kind := node["kind"]) == "scalar":
        return node.get("values")
    values = node["values"]
    if kind == "list":
        return list(map(from_r, values))
    if kind == "dict":
        return dict(zip(node["names"], map(from_r, values), strict=True))
    frame = pd.DataFrame(dict(zip(node["names"], map(_column, values), strict=True)))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _column(node: Node) -> Any:
    kind, values = node["kind"], np.frombuffer(node["values"])
    values = np.where(np.isnan(values), np.nan, values)  # R's NA would raise NumPy's warnings
    if kind in ("factor", "text"):
        codes = np.nan_to_num(values).astype(np.intp) - 1
        labels = pd.Categorical.from_codes(codes, pd.Index(node["levels"], dtype=object))
        return labels if kind == "factor" else np.asarray(labels)
    if kind == "logical":
        return pd.array(values, dtype="Float64").astype("boolean")
    if kind == "span":
        return pd.to_timedelta(values, unit="s")
    return pd.to_datetime(values, unit="s") if kind == "time" else values


def to_r(value: Any) -> Node:
    """Describe a result. A table's meaningful index becomes its first columns."""
    if value is None:
        return {"kind": "null"}
    if isinstance(value, Summary):
        sections = {
            heading: [type(part)(in_r(part)) if isinstance(part, str) else part for part in parts]
            for heading, parts in value.sections
            if parts
        }
        text = repr(replace(value, sections=list(sections.items())))
        text = text.replace("\nsummary(detail=True)", "\nsummary(fit, detail = TRUE)")
        return to_r({"title": value.title, "sections": sections, "text": text})
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Series):
        return _vector(value) | {"names": _texts(value.index)}
    if isinstance(value, pd.Categorical):
        return _vector(pd.Series(value))
    if isinstance(value, np.ndarray):
        return _vector(pd.Series(value.ravel("F"))) | {"dim": list(value.shape)}
    if isinstance(value, bytearray):
        return {"kind": "raw", "values": value}
    if isinstance(value, str | numbers.Real | np.bool_):
        return _vector(pd.Series([value]))
    if isinstance(value, Mapping):
        return {"kind": "list", "values": list(map(to_r, value.values())), "names": _texts(value)}
    if isinstance(value, list):
        return {"kind": "list", "values": list(map(to_r, value))}
    if isinstance(value, tuple | pd.Index):
        return _vector(pd.Series(list(value)))
    # A test or a set of estimates: its public fields, without any fit that it holds.
    fields = {name: part for name, part in vars(value).items() if not name.startswith("_")}
    return to_r({name: part for name, part in fields.items() if not isinstance(part, Summarised)})


def _frame(frame: pd.DataFrame) -> Node:
    note = frame.attrs.get("note")
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        names = [name or "term" for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    columns = [_vector(column) for _, column in frame.items()]
    return {"kind": "frame", "values": columns, "names": _texts(frame), "note": note and in_r(note)}


def _vector(column: pd.Series) -> Node:
    if column.dtype.kind in "biuf":
        kind = {"b": "logical", "f": "double"}.get(column.dtype.kind, "integer")
        return {"kind": kind, "values": _bytes(column.to_numpy(dtype=float, na_value=np.nan))}
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind, codes, levels = "factor", column.array.codes, column.array.categories
    else:
        kind, (codes, levels) = "text", pd.factorize(column)
    return {
        "kind": kind,
        "values": _bytes(np.where(codes < 0, np.nan, codes + 1.0)),
        "levels": _texts(levels),
    }


def _bytes(values: np.ndarray) -> bytearray:
    return bytearray(values.tobytes())


def _texts(labels: Iterable[object]) -> list[str]:
    return [":".join(map(str, one)) if isinstance(one, tuple) else str(one) for one in labels]
