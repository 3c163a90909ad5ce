"""Cross-products of the design matrix's totals, by shape of unit.

Write U for a unit's totals of the columns W (length x width). Each iteration needs the sum of
U' D U over the units, where D depends on the shape alone, and the adjoint of that map.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any, Protocol

import numpy as np
import scipy  # loads each submodule on first use

from covary._limits import check_memory
from covary._mixed.arrow import Arrow
from covary._mixed.model import Columns, Factor, compress
from covary._mixed.nesting import Shapes
from covary._typing import Floats, Ints

_SMALL = 2**16  # numbers; below this a dense array beats a sparse one whatever its zeros


class Products(Protocol):
    """Sums over units of U' D U, for totals U. `weights` lays each shape's D end to end."""

    def gram(self, weights: Floats) -> Floats:
        """Return the sum of U' D U, folded."""

    def adjoint(self, matrix: Floats) -> Floats:
        """Return, for each shape, the sum of U M U' over its units, given the dual of M."""

    def along(self, vector: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the sum of U' D U b for each row of weights, and the `adjoint` of b b'."""


@dataclass(frozen=True, eq=False)
class Summed:
    """Products added up once, so that an iteration costs nothing per unit."""

    sums: Floats  # (entries of D, width, width)

    def gram(self, weights: Floats) -> Floats:
        return (weights @ self.sums.reshape(len(weights), -1)).reshape(self.sums.shape[1:])

    def adjoint(self, matrix: Floats) -> Floats:
        return self.sums.reshape(len(self.sums), -1) @ matrix.ravel()

    def along(self, vector: Floats, weights: Floats) -> tuple[Floats, Floats]:
        half = (self.sums.reshape(-1, len(vector)) @ vector).reshape(len(self.sums), -1)
        return weights @ half, half @ vector


class Sparse:
    """Products added up once, most of which are zero.

    Each of `rows` is row `i` of the matrix of sums that belongs to one `entry` of D.
    """

    def __init__(self, rows: Any, entry: Ints, i: Ints, entries: int, arrow: Arrow) -> None:
        self._rows, self._entry, self._i, self._entries = rows, entry, i, entries
        self._width = arrow.width
        starts: Ints = (i * arrow.width).astype(np.int32 if arrow.size < 2**31 else np.int64)
        places = starts.repeat(np.diff(rows.indptr)) + arrow.fold(rows.indices)
        self._folded = scipy.sparse.csr_array(
            (rows.data, places, rows.indptr), (len(i), arrow.size)
        )

    def gram(self, weights: Floats) -> Floats:
        return (self._folded.T @ weights[self._entry]).reshape(-1, self._width)

    def adjoint(self, matrix: Floats) -> Floats:
        return self._by_entry(self._folded @ matrix.ravel())

    def along(self, vector: Floats, weights: Floats) -> tuple[Floats, Floats]:
        half = self._rows @ vector
        products = [np.bincount(self._i, row[self._entry] * half, len(vector)) for row in weights]
        return np.array(products), self._by_entry(vector[self._i] * half)

    def _by_entry(self, values: Floats) -> Floats:
        return np.bincount(self._entry, values, self._entries).astype(float)


def collect(entry: Ints, i: Ints, j: Ints, value: Floats, entries: int, arrow: Arrow) -> Products:
    """Add up some single products, each with its entry of D and its two columns of W."""
    if arrow.groups == 1 and entries * arrow.size <= _SMALL:
        sums = np.bincount((entry * arrow.width + i) * arrow.width + j, value, entries * arrow.size)
        return Summed(sums.astype(float).reshape(entries, arrow.width, arrow.width))
    codes, keys = compress(i * entries + entry, arrow.height * entries)
    rows = _csr(value, codes, j, len(keys), arrow.height)
    return Sparse(rows, keys % entries, keys // entries, entries, arrow)


@dataclass(frozen=True, eq=False)
class Listed:
    """The totals themselves, for units so few or so wide that their products are larger."""

    totals: Floats  # (units, length, width), folded, in order of shape
    counts: Ints  # units of each shape
    unfolded: Any  # the same, as (units * length, height); sparse if there are groups

    def gram(self, weights: Floats) -> Floats:
        _, length, width = self.totals.shape
        each = np.repeat(weights.reshape(-1, length, length), self.counts, axis=0)
        return self.unfolded.T @ (each @ self.totals).reshape(-1, width)

    def adjoint(self, matrix: Floats) -> Floats:
        half = (self.unfolded @ matrix).reshape(self.totals.shape)
        return self._by_shape(half @ self.totals.transpose(0, 2, 1))

    def along(self, vector: Floats, weights: Floats) -> tuple[Floats, Floats]:
        units, length, _ = self.totals.shape
        totals = (self.unfolded @ vector).reshape(units, length, 1)
        each = np.repeat(weights.reshape(len(weights), -1, length, length), self.counts, axis=1)
        products = (each @ totals).reshape(len(weights), -1) @ self.unfolded
        return products, self._by_shape(totals * totals.transpose(0, 2, 1))

    def _by_shape(self, each: Floats) -> Floats:
        return np.add.reduceat(each, np.cumsum(self.counts) - self.counts).ravel()


def row_products(columns: Sequence[Columns], shapes: Shapes, arrow: Arrow) -> Products:
    """Sum the products of single rows."""
    count, length = shapes.variable.shape
    found = []
    for shape, variables in enumerate(shapes.variable.tolist()):
        rows = slice(None) if count == 1 else np.flatnonzero(shapes.of_unit.codes == shape)
        n = len(shapes.of_unit.codes) if isinstance(rows, slice) else len(rows)
        present = [part.take(rows) for part in columns if part.variable in variables]
        for left, right in combinations_with_replacement(present, 2):
            i, j, value = _product(left, right, n)
            a, b = variables.index(left.variable), variables.index(right.variable)
            i, j = i + left.start, j + right.start
            found.append((np.full(len(i), (shape * length + a) * length + b), i, j, value))
            if left is not right:
                mirrored = np.full(len(i), (shape * length + b) * length + a)
                found.append((mirrored, j, i, value))
    entry, i, j, value = map(np.concatenate, zip(*found, strict=True))
    return collect(entry, i, j, value, count * length**2, arrow)


def _product(left: Columns, right: Columns, n: int) -> tuple[Ints, Ints, Floats]:
    """Return the non-zero entries of left' right, as rows, columns and values."""
    values = [part.values for part in (left, right) if part.values is not None]
    if left.codes is None and right.codes is None:
        total = values[0] @ values[1] if len(values) == 2 else values[0].sum() if values else n
        return np.zeros(1, dtype=int), np.zeros(1, dtype=int), np.array([total], dtype=float)
    weights = reduce(np.multiply, values) if values else None
    if left.codes is right.codes and left.codes is not None:
        levels = np.arange(left.size)
        return levels, levels, np.bincount(left.codes, weights, left.size).astype(float)
    keys, *others = (part.codes for part in (left, right) if part.codes is not None)
    keys = keys * right.size + others[0] if others else keys
    if left.size * right.size > max(n, _SMALL):
        codes, filled = compress(keys, left.size * right.size)
        return *np.divmod(filled, right.size), np.bincount(codes, weights).astype(float)
    sums = np.bincount(keys, weights)
    filled = np.flatnonzero(sums)
    return *np.divmod(filled, right.size), sums[filled].astype(float)


def block_products(
    columns: Sequence[Columns], places: Sequence[Ints], shapes: Shapes, arrow: Arrow
) -> Products:
    """Sum the products of blocks' totals, in whichever form is cheapest to keep and use.

    The columns hold only the rows where their variable is observed. For each such value,
    ``places[variable]`` is its block's number times the length, plus the total that it joins.
    """
    (count, length), units, width = shapes.variable.shape, shapes.of_unit, arrow.width
    listed = len(units.codes) * length * width
    summed = count * length**2 * arrow.size
    indicators = sum(part.codes is not None for part in columns)
    filled = np.minimum(shapes.rows.max(axis=1) * indicators + len(columns), length * width)
    sparse = min(int(units.counts @ filled**2), summed)
    mostly_zero = listed > max(8 * units.counts @ filled, _SMALL)
    if mostly_zero and sparse < 4 * listed:
        check_memory(8 * sparse, "the cross-products of the blocks")
        return _sparse_products(columns, places, units, length, arrow)

    check_memory(3 * listed, "the totals of the blocks")
    order = np.argsort(units.codes.astype(np.min_scalar_type(count)), kind="stable")
    if arrow.groups > 1:
        rows = (order[:, None] * length + np.arange(length)).ravel()
        unfolded = sparse_totals(columns, places, len(rows), arrow.height)[rows].tocoo()
        folded = np.zeros((len(rows), width))
        folded[unfolded.row, arrow.fold(unfolded.col)] = unfolded.data
        return Listed(folded.reshape(-1, length, width), units.counts, unfolded.tocsr())
    totals = dense_totals(columns, places, len(units.codes) * length, width)
    totals = totals.reshape(-1, length * width).take(order, axis=0)
    if summed > max(listed, _SMALL):
        return Listed(totals.reshape(-1, length, width), units.counts, totals.reshape(-1, width))
    parts = np.split(totals, np.cumsum(units.counts)[:-1])
    sums = np.array([part.T @ part for part in parts]).reshape(count, length, width, length, width)
    return Summed(sums.transpose(0, 1, 3, 2, 4).reshape(-1, width, width))


def dense_totals(
    columns: Sequence[Columns], places: Sequence[Ints], count: int, width: int
) -> Floats:
    """Add up the rows of the design matrix into `count` totals."""
    totals = np.zeros((count, width))
    for part in columns:
        place = places[part.variable]
        keys = place if part.codes is None else place * part.size + part.codes
        sums = np.bincount(keys, part.values, count * part.size)
        totals[:, part.start : part.start + part.size] += sums.reshape(count, part.size)
    return totals


def sparse_totals(
    columns: Sequence[Columns], places: Sequence[Ints], count: int, width: int
) -> Any:
    """Return `dense_totals` as a sparse array."""
    totals = scipy.sparse.csr_array((count, width))
    for part in columns:
        place = places[part.variable]
        column = np.full(len(place), part.start) if part.codes is None else part.start + part.codes
        values = np.ones(len(place)) if part.values is None else part.values
        totals = totals + _csr(values, place, column, count, width)
    return totals


def _sparse_products(
    columns: Sequence[Columns], places: Sequence[Ints], shapes: Factor, length: int, arrow: Arrow
) -> Products:
    totals = sparse_totals(columns, places, len(shapes.codes) * length, arrow.height)
    # On the left each shape gets rows of its own, so that one product sums within every shape.
    # The column of W varies slowest, so that an iteration goes through its matrices in order.
    listed = totals.tocoo()
    block, total = np.divmod(listed.row, length)
    keys = (listed.col.astype(np.intp) * shapes.size + shapes.codes[block]) * length + total
    codes, keys = compress(keys, arrow.height * shapes.size * length)
    left = _csr(listed.data, codes, block, len(keys), len(shapes.codes))
    parts = [left @ totals[k::length] for k in range(length)]
    rows = scipy.sparse.vstack(parts, format="csr") if length > 1 else parts[0]
    i, first = np.divmod(keys, shapes.size * length)
    entry = (first * length + np.arange(length)[:, None]).ravel()
    return Sparse(rows, entry, np.tile(i, length), shapes.size * length**2, arrow)


def _csr(values: Floats, rows: Ints, columns: Ints, *shape: int) -> Any:
    """Add up some values in a sparse array, with indices as short as its size allows."""
    index = np.int32 if max(len(values), *shape) < 2**31 else np.int64
    return scipy.sparse.csr_array((values, (rows.astype(index), columns.astype(index))), shape)
