"""A matrix function of the variance parameters, with the derivatives that inference needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from covary._typing import Floats


@dataclass(frozen=True, eq=False)
class Jet:
    """A matrix, differentiated along directions in which the estimates are standard normal.

    `first` stacks the derivatives, so the sum of their squares is the sampling variance of the
    matrix's estimate. `second` is the sum of the pure second derivatives: twice its bias.
    """

    value: Floats
    first: Floats
    second: Floats

    def map(self, linear: Callable[[Floats], Floats]) -> Jet:
        """Apply a linear function of one matrix."""
        first = np.array([linear(part) for part in self.first])
        return Jet(linear(self.value), first, linear(self.second))

    def __add__(self, other: Jet) -> Jet:
        return Jet(self.value + other.value, self.first + other.first, self.second + other.second)

    def __sub__(self, other: Jet) -> Jet:
        return Jet(self.value - other.value, self.first - other.first, self.second - other.second)

    def __getitem__(self, index: tuple[slice | np.ndarray, slice | np.ndarray]) -> Jet:
        return self.map(lambda matrix: matrix[index[0]][:, index[1]])

    def __matmul__(self, other: Jet) -> Jet:
        second = self.second @ other.value + self.value @ other.second
        for left, right in zip(self.first, other.first, strict=True):
            second += 2 * left @ right
        first = self.first @ other.value + self.value @ other.first
        return Jet(self.value @ other.value, first, second)

    def inverse(self, value: Floats | None = None) -> Jet:
        """Invert the matrix. Pass `value` if the inverse, or a generalised one, is known."""
        value = np.linalg.inv(self.value) if value is None else value
        halves = self.first @ value
        inner = -self.second
        for half, first in zip(halves, self.first, strict=True):
            inner += 2 * half @ first
        return Jet(value, -value @ halves, value @ inner @ value)
