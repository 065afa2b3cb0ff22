"""Uniform cubic B-splines on [0, 1]: smooth curves of no fixed family, linear in their coefficients."""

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
