"""One layer's part in the inverse and the determinant of a nested covariance matrix.

Let V be the covariance of a unit's totals, and V0 the same without the unit's own effect. The
inverse of the whole matrix is the sum over layers and units of ``inv(V) - inv(V0)``, applied to
the totals, and its log-determinant is the sum of ``logdet(V) - logdet(V0)``. Both V and V0 are
linear in the parameters, so each derivative is a product of small matrices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from covary._mixed.products import Products
from covary._typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Layer:
    """The shapes of one layer. The axis of `signs` runs over V and V0."""

    basis: Floats  # (parameters, signs, shapes, length, length)
    signs: Floats
    counts: Ints  # units of each shape
    variable: Ints  # (shapes, length); -1 for a total that takes no part
    products: Products

    @cached_property
    def mask(self) -> Floats:
        """One at the entries of V that are in use, and zero elsewhere."""
        used = (self.variable >= 0).astype(float)
        return used[:, :, None] * used[:, None, :]

    def without_response(self) -> Layer:
        """Return this layer in the marginal model of the variables after the first."""
        return replace(self, variable=np.where(self.variable > 0, self.variable, -1))


class Inverse:
    """A layer at given parameters. V_k is the derivative of V in parameter k."""

    def __init__(self, layer: Layer, theta: Floats) -> None:
        self._layer = layer
        size = len(layer.basis)
        covariance = (theta[:size] @ layer.basis.reshape(size, -1)).reshape(layer.basis.shape[1:])
        covariance *= layer.mask
        self._counted = covariance * layer.counts[:, None, None]
        covariance += np.eye(layer.variable.shape[1]) * (1 - layer.mask)
        self.logdet = float(layer.signs @ np.linalg.slogdet(covariance)[1] @ layer.counts)
        self._inverse = np.linalg.inv(covariance) * layer.mask
        self.weights = self._net(self._inverse)

    def _net(self, matrices: Floats) -> Floats:
        signs = self._layer.signs
        return signs @ matrices.reshape(len(signs), -1)

    @cached_property
    def _once(self) -> Floats:
        """inv(V) V_k."""
        return self._inverse @ self._layer.basis

    @cached_property
    def _twice(self) -> Floats:
        """inv(V) V_k inv(V), with its sign."""
        return self._once @ self._inverse * self._layer.signs[:, None, None, None]

    def gram(self) -> Floats:
        """Return this layer's part of W' inv(V) W."""
        return self._layer.products.gram(self.weights)

    def first(self) -> list[Floats]:
        """Return its part of W' inv(V) V_k inv(V) W, for each k."""
        gram = self._layer.products.gram
        return [gram(weights.ravel()) for weights in self._twice.sum(axis=1)]

    def second(self, covariance: Floats) -> Floats:
        """Return its part of the sum of covariance[k, l] W' inv(V) V_k inv(V) V_l inv(V) W."""
        mixed = np.tensordot(covariance, self._twice, axes=1)
        return self._layer.products.gram((self._once @ mixed).sum(axis=(0, 1)).ravel())

    def spread(self, matrix: Floats | None, covariance: float = 0.0) -> Floats:
        """Return each shape's part of ``covariance * V + W @ matrix @ W'``, for the traces."""
        if matrix is None:
            return covariance * self._counted
        sums = self._layer.products.adjoint(matrix).reshape(self._counted.shape[1:])
        return covariance * self._counted + sums

    def first_traces(self, spread: Floats) -> Floats:
        """Return its part of trace(spread inv(V) V_k inv(V))."""
        return self._twice.reshape(len(self._twice), -1) @ spread.ravel()

    def second_traces(self, spread: Floats) -> Floats:
        """Return its part of trace(spread inv(V) V_k inv(V) V_l inv(V))."""
        size = len(self._twice)
        return (spread @ self._once).reshape(size, -1) @ self._twice.reshape(size, -1).T
