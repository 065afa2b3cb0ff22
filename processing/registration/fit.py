"""The step in pose that best explains a frame's matched patches, by reweighted least squares."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.optics import pixel_jacobian, ray_from_pixel
from lightsweep.processing.geometry.residuals import LEAST_SCATTER_PX, fill_motion, residual_px, whitener
from lightsweep.processing.registration.patches import DX, DY, IXX, IXY, IYY, X, Y
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, inlined, kernel

_ROUNDS = 6  # of reweighting: the scatter about halves in each


@kernel
def fit_step(
    matches: Doubles2, warp: Doubles1, entries: Doubles2, prior_step: Doubles1, prior_weight: Doubles1
) -> tuple[Array, Array]:
    """Minimises the Cauchy loss of the matches' shifts, whitened, plus a Gaussian prior on the step.

    Gives the (K,) step in the parameters whose effects are `entries` (K, 8), and each residual in pixels.
    """
    count, size = len(matches), len(entries)
    jacobians, motion = np.zeros((count, 2, size)), np.empty((2, 8))
    for n in range(count):
        ray = ray_from_pixel(warp, matches[n, X], matches[n, Y])
        fill_motion(pixel_jacobian(warp, ray), ray, motion)
        for k, entry in np.ndindex(size, 8):
            jacobians[n, 0, k] += motion[0, entry] * entries[k, entry]
            jacobians[n, 1, k] += motion[1, entry] * entries[k, entry]
    step, residuals, lengths = np.zeros(size), np.empty((count, 2)), np.empty((2, count))
    normal, upper, lower = np.empty((size, size + 1)), np.empty(size + 1), np.empty(size + 1)
    for _ in range(_ROUNDS):
        _measure(matches, jacobians, step, residuals, lengths)
        scatter = max(_median(lengths[1]), LEAST_SCATTER_PX)
        normal[:] = 0
        for n in range(count):
            a, b, c = whitener(
                matches[n, IXX], matches[n, IXY], matches[n, IYY], residuals[n, 0], residuals[n, 1], scatter
            )
            for k in range(size):
                upper[k], lower[k] = a * jacobians[n, 0, k] + b * jacobians[n, 1, k], c * jacobians[n, 1, k]
            upper[size], lower[size] = a * matches[n, DX] + b * matches[n, DY], c * matches[n, DY]
            for k in range(size):
                for column in range(size + 1):
                    normal[k, column] += upper[k] * upper[column] + lower[k] * lower[column]
        for k in range(size):
            normal[k, k] += prior_weight[k]
            normal[k, size] += prior_weight[k] * prior_step[k]
        _solve(normal, step)
    _measure(matches, jacobians, step, residuals, lengths)
    return step, lengths[0]


@inlined
def _measure(matches: Array, jacobians: Array, step: Array, residuals: Array, lengths: Array) -> None:
    for n in range(len(matches)):
        x, y = matches[n, DX], matches[n, DY]
        for k in range(len(step)):
            x, y = x - jacobians[n, 0, k] * step[k], y - jacobians[n, 1, k] * step[k]
        residuals[n, 0], residuals[n, 1] = x, y
        lengths[0, n], lengths[1, n] = residual_px(matches[n, IXX], matches[n, IXY], matches[n, IYY], x, y)


@inlined
def _median(values: Array) -> float:
    """To about 1%, by bisection of its logarithm: quicker than a sort, to run and to compile."""
    low, high = 1e-3, 10.0
    for _ in range(9):
        middle, below = np.sqrt(low * high), 0
        for n in range(len(values)):
            below += values[n] < middle
        low, high = (middle, high) if 2 * below < len(values) else (low, middle)
    return float(np.sqrt(low * high))


@inlined
def _solve(system: Array, answer: Array) -> None:
    """Gauss-Jordan on a positive definite matrix, whose last column is the right-hand side."""
    size = len(answer)
    for pivot, row in np.ndindex(size, size):
        if row != pivot:
            share = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot, size + 1):
                system[row, column] -= share * system[pivot, column]
    for k in range(size):
        answer[k] = system[k, size] / system[k, k]
