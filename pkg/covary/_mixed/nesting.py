"""The shapes of the units in a chain of nested factors.

Rows are the units of the lowest layer; those with the same variables observed share a shape.
A block of the next layer is summarised by one total for each variable and each shape among its
members, since the contrasts between like members do not involve the block's effect. Blocks
with equal numbers of each shape of member share a shape in turn, and so a covariance matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covary._mixed.model import Factor, compress
from covary._typing import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Shapes:
    """The totals that summarise each shape of unit, padded to a common length.

    Totals a and b of a unit have covariance ``sum(loadings[layer, shape, a, b] *
    covariance[layer][variable[shape, a], variable[shape, b]])`` over the layers so far.
    """

    of_unit: Factor
    variable: Ints  # (shapes, length); -1 is padding
    rows: Floats  # (shapes, length): how many values each total adds up
    loadings: Floats  # (layers, shapes, length, length)


def row_shapes(observed: Sequence[Mask], n: int) -> Shapes:
    """Sort the rows by which variables they have. `observed` is empty for one variable."""
    patterns = Factor(np.zeros(n, dtype=np.intp), 1)
    for seen in observed:
        if not seen.all():
            patterns = Factor.of(2 * patterns.codes + seen, 2 * patterns.size)
    if patterns.size == 1:
        has = np.ones((1, max(len(observed), 1)), dtype=bool)
    else:
        has = np.column_stack([patterns.pick(seen) for seen in observed])
    order = np.argsort(~has, axis=1, kind="stable")
    real = np.take_along_axis(has, order, axis=1)
    rows = real.astype(float)
    return Shapes(patterns, np.where(real, order, -1), rows, _outer(rows)[None])


@dataclass(frozen=True, eq=False)
class Grouping:
    """The members of each block, gathered into cells of one shape. Cells are in block order."""

    members: Shapes
    block: Ints
    shape: Ints
    count: Ints
    slot: Ints  # the cell's rank within its block
    start: Ints  # where its totals begin among the block's
    of_member: Ints

    @classmethod
    def of(cls, members: Shapes, blocks: Factor) -> Grouping:
        """Group the units of one layer by the block that holds each."""
        shapes = members.of_unit.size
        if shapes == 1:
            zeros = np.zeros(blocks.size, dtype=np.intp)
            every = np.arange(blocks.size)
            return cls(members, every, zeros, blocks.counts, zeros, zeros, blocks.codes)
        cell, keys = compress(blocks.codes * shapes + members.of_unit.codes, blocks.size * shapes)
        block, shape = np.divmod(keys, shapes)
        first = np.flatnonzero(np.diff(block, prepend=-1))[block]
        lengths = (members.variable >= 0).sum(axis=1)[shape]
        start = np.cumsum(lengths) - lengths
        slot = np.arange(len(keys)) - first
        return cls(members, block, shape, np.bincount(cell), slot, start - start[first], cell)

    @property
    def length(self) -> int:
        """The most totals that any block needs."""
        return int((self.start + (self.members.variable >= 0).sum(axis=1)[self.shape]).max())

    def block_shapes(self) -> Factor:
        """Give the same level to blocks whose cells match."""
        signature = np.zeros((self.slot.max() + 1, self.block[-1] + 1), dtype=np.intp)
        signature[self.slot, self.block] = self.count * self.members.of_unit.size + self.shape
        shapes, *others = (Factor.of(keys, keys.max() + 1) for keys in signature)
        for other in others:
            shapes = shapes.cross(other)
        return shapes

    def describe(self, shapes: Factor) -> Shapes:
        """Work out the totals of each shape of block, from one block that has it."""
        members = self.members
        example = shapes.pick(np.arange(len(shapes.codes)))
        cells = np.flatnonzero(example[shapes.codes[self.block]] == self.block)
        which, inner = np.nonzero(members.variable[self.shape[cells]] >= 0)
        cells = cells[which]

        def spread(values: Ints, padding: int = 0) -> Ints:
            table = np.full((shapes.size, self.length), padding)
            table[shapes.codes[self.block[cells]], self.start[cells] + inner] = values
            return table

        shape, count, slot = (spread(part[cells]) for part in (self.shape, self.count, self.slot))
        total = spread(inner)
        rows = count * members.rows[shape, total]
        below = members.loadings[:, shape[:, :, None], total[:, :, None], total[:, None, :]]
        below *= (slot[:, :, None] == slot[:, None, :]) * count[:, :, None] * (count > 0)[:, None]
        variable = np.where(count > 0, members.variable[shape, total], -1)
        return Shapes(shapes, variable, rows, np.concatenate([below, _outer(rows)[None]]))


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]
