"""Points that two frames both see, and how well a geometry explains them."""

from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.optics import FOCAL, K1, K2, K3, to_pixel, to_ray, transfer
from lightsweep.processing.geometry.robust import fill_motion, miss_px, whitener
from lightsweep.processing.runtime.compiled import Doubles2, Doubles3, Ints1, inlined, kernel

COLUMNS = 12
"""Of a link's normal equations: 8 matrix entries, log focal length, k1, k2, and the residual."""


@dataclass(frozen=True, eq=False)
class Link:
    first: int
    second: int
    ties: Array  # (n, 7): (x, y) in the first, (x, y) in the second, information (xx, xy, yy) in the first
    first_from_second: Array  # a homography of pixels, from the frames' centres


@kernel
def link_normals(
    ties: Doubles2,
    starts: Ints1,
    first_from_second: Doubles3,
    first_lenses: Doubles2,
    second_lenses: Doubles2,
    scatter: float,
) -> tuple[Array, Array]:
    """Each link's weighted normal equations, and (2, ties): `miss_px` of each tie.

    Link n has `ties[starts[n] : starts[n + 1]]`. The entries are those of a change to the first pose.
    """
    normals, misses = np.zeros((len(starts) - 1, COLUMNS, COLUMNS)), np.empty((2, len(ties)))
    jacobian, upper, lower = np.empty((2, COLUMNS)), np.empty(COLUMNS), np.empty(COLUMNS)
    for n in range(len(starts) - 1):
        matrix, first, second = first_from_second[n], first_lenses[n], second_lenses[n]
        for t in range(starts[n], starts[n + 1]):
            _differentiate(ties, t, matrix, first, second, jacobian)
            x, y = jacobian[0, COLUMNS - 1], jacobian[1, COLUMNS - 1]
            misses[0, t], misses[1, t] = miss_px(ties[t, 4], ties[t, 5], ties[t, 6], x, y)
            a, b, c = whitener(ties[t, 4], ties[t, 5], ties[t, 6], x, y, scatter)
            for i in range(COLUMNS):
                upper[i], lower[i] = a * jacobian[0, i] + b * jacobian[1, i], c * jacobian[1, i]
            for i in range(COLUMNS):
                for j in range(COLUMNS):
                    normals[n, i, j] += upper[i] * upper[j] + lower[i] * lower[j]
    return normals, misses


@inlined
def _differentiate(ties: Array, t: int, matrix: Array, first: Array, second: Array, jacobian: Array) -> None:
    """The residual is the first frame's point less the second's, carried over."""
    sx, sy = to_ray(second, ties[t, 2], ties[t, 3])
    x, y = transfer(matrix, sx, sy)
    x, y = min(max(x, -50.0), 50.0), min(max(y, -50.0), 50.0)
    u, v = to_pixel(first, x, y)
    jacobian[0, COLUMNS - 1], jacobian[1, COLUMNS - 1] = ties[t, 0] - u, ties[t, 1] - v
    fill_motion(x, y, 1.0, jacobian)
    depth = max(matrix[2, 0] * sx + matrix[2, 1] * sy + matrix[2, 2], 1e-3)
    outward_x = (matrix[0, 0] * sx + matrix[0, 1] * sy - x * (depth - matrix[2, 2])) / depth
    outward_y = (matrix[1, 0] * sx + matrix[1, 1] * sy - y * (depth - matrix[2, 2])) / depth
    s2, r2 = sx * sx + sy * sy, x * x + y * y
    (s_scale, s_slope), (scale, slope) = _radial(second, s2), _radial(first, r2)
    for column, there, here in ((8, s_scale, scale), (9, s2, r2), (10, s2 * s2, r2 * r2)):
        inward, back = there / (s_scale + s_slope * s2), here / (scale + slope * r2)
        jacobian[0, column], jacobian[1, column] = (
            outward_x * inward - x * back,
            outward_y * inward - y * back,
        )
    for column in range(COLUMNS - 1):
        along = slope * (x * jacobian[0, column] + y * jacobian[1, column])
        jacobian[0, column] = first[FOCAL] * (scale * jacobian[0, column] + along * x)
        jacobian[1, column] = first[FOCAL] * (scale * jacobian[1, column] + along * y)


@inlined
def _radial(lens: Array, r2: float) -> tuple[float, float]:
    """Radial distortion's factor, and twice its slope in r²."""
    r2 = min(r2, 4.0)
    return (
        1 + r2 * (lens[K1] + r2 * (lens[K2] + r2 * lens[K3])),
        2 * (lens[K1] + r2 * (2 * lens[K2] + 3 * r2 * lens[K3])),
    )
