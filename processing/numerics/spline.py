"""Uniform cubic B-splines on [0, 1]: smooth curves of no fixed family, linear in their coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lightsweep.processing.arrays import Array


def local_basis(at: Array, count: int) -> tuple[Array, Array]:
    """The (..., 4) indices and weights of the coefficients, out of `count`, that bear on each point."""
    position = np.clip(at, 0, 1) * (count - 3)
    first = np.minimum(position.astype(np.int32), count - 4)
    t = position - first
    u = 1 - t
    t2, u2 = t * t, u * u
    weights = np.stack([u2 * u / 6, 2 / 3 + t2 * (t / 2 - 1), 2 / 3 + u2 * (u / 2 - 1), t2 * t / 6], -1)
    return first[..., None] + np.arange(4, dtype=np.int32), weights


def basis(at: Array, count: int) -> Array:
    """(..., count), so that the curve is `basis(at, count) @ coefficients`."""
    columns, weights = local_basis(at, count)
    dense = np.zeros((*np.shape(at), count))
    np.put_along_axis(dense, columns, weights, -1)
    return dense


def roughness(count: int, order: int = 2) -> Array:
    """The matrix P for which `c @ P @ c` sums the squared differences of that order."""
    differences = np.diff(np.eye(count), order, axis=0)
    penalty: Array = differences.T @ differences
    return penalty


@dataclass(frozen=True)
class RisingSpline:
    """A monotone P-spline (Pya and Wood 2015): it rises because its coefficients climb by positive steps.

    A curve's parameters are the logs of its steps against those of a reference curve. Knots crowd towards
    0, where a camera's response bends most.
    """

    knots: int
    toe: float  # below this they crowd no further
    crowding: float  # from 0 for knots evenly spaced, to 1 for evenly in the logarithm

    def position(self, values: Array) -> Array:
        """Where values from 0 to 1 lie along the knots, from 0 to 1."""
        log: Array = np.log1p(values / self.toe) / np.log1p(1 / self.toe)
        return (1 - self.crowding) * values + self.crowding * log

    def weights(self, values: Array) -> Array:
        """(..., knots), so that the curve is `weights(values) @ coefficients`."""
        return basis(self.position(values), self.knots)

    def extended_weights(self, values: Array) -> Array:
        """As `weights`, for a curve that follows its tangents below 0 and above 1."""
        inside = values.clip(0, 1)
        inwards = np.where(values < 0.5, 1e-6, -1e-6)
        weights = self.weights(inside)
        slopes: Array = (self.weights(inside + inwards) - weights) / inwards[..., None]
        return np.asarray(weights + slopes * (values - inside)[..., None])

    def steps_of(self, curve: Callable[[Array], Array], above: float = -1.0) -> Array:
        """(knots - 1,): the steps of the least-squares fit to a rising function, at values `above` some."""
        values = np.linspace(0, 1, 513) ** 2
        weights = self.weights(values := values[values > above])
        normal = weights.T @ weights + 1e-5 * roughness(self.knots)  # the penalty holds a knot with no values
        return np.diff(np.linalg.solve(normal, weights.T @ curve(values)))

    def coefficients(self, reference: Array, parameters: Array) -> Array:
        """(knots,), ending at 0. `reference` is from `steps_of`."""
        climbed: Array = self._from_steps @ (reference * np.exp(parameters))
        return climbed

    def jacobian(self, reference: Array, parameters: Array) -> Array:
        """(knots, knots - 1), of `coefficients`."""
        slopes: Array = self._from_steps * (reference * np.exp(parameters))
        return slopes

    @cached_property
    def _from_steps(self) -> Array:
        return -np.triu(np.ones((self.knots, self.knots - 1)))
