"""The lens model and the warp, for one point inside a kernel. Nothing else implements either.

A `lens` is `Lens.packed`. A `warp` is `Warp.packed`, which starts with its lens and so serves as one.
"""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, inlined, kernel

FOCAL, CX, CY, K1, K2, P1, P2, K3, REACH = range(9)
SCENE_FROM_RAY, RAY_FROM_SCENE = 9, 18
"""Where each value lies in a packed lens, and where a packed warp's two 3x3 matrices begin."""

_UNDISTORT_STEPS = 20  # each cuts the error by the distortion's slope, so a strong barrel needs a dozen
_CLOSE_ENOUGH = 1e-8  # focal lengths: a ten-thousandth of a pixel behind the longest lens

Point = tuple[float, float]
Vector = tuple[float, float, float]


@inlined
def ideal_from_ray(x: float, y: float, z: float) -> Point:
    """Where a ray would land with no distortion, in focal lengths from the centre. NaN from behind."""
    scale = 1 / z if z > 0 else np.nan
    return x * scale, y * scale


@inlined
def distort(lens: Array, x: float, y: float) -> Point:
    """OpenCV's polynomial, held at `REACH`, past which it would fold far rays back into the frame."""
    r2 = min(x * x + y * y, lens[REACH])
    bulge = r2 * (lens[K1] + r2 * (lens[K2] + r2 * lens[K3]))
    return (
        x + x * bulge + 2 * lens[P1] * x * y + lens[P2] * (r2 + 2 * x * x),
        y + y * bulge + 2 * lens[P2] * x * y + lens[P1] * (r2 + 2 * y * y),
    )


@inlined
def pixel_from_ray(lens: Array, ray: Vector) -> Point:
    """The ray's length does not matter. One that the lens cannot see gives NaN."""
    x, y = ideal_from_ray(ray[0], ray[1], ray[2])
    x, y = distort(lens, x, y)
    return x * lens[FOCAL] + lens[CX], y * lens[FOCAL] + lens[CY]


@inlined
def ray_from_pixel(lens: Array, u: float, v: float) -> Vector:
    """A unit bearing. The distortion is undone by fixed-point iteration."""
    x = wanted_x = (u - lens[CX]) / lens[FOCAL]
    y = wanted_y = (v - lens[CY]) / lens[FOCAL]
    for _ in range(_UNDISTORT_STEPS):
        got_x, got_y = distort(lens, x, y)
        x, y = x + wanted_x - got_x, y + wanted_y - got_y
        if abs(wanted_x - got_x) + abs(wanted_y - got_y) < _CLOSE_ENOUGH:
            break
    z = 1 / np.sqrt(1 + x * x + y * y)
    return x * z, y * z, z


@inlined
def pixel_jacobian(lens: Array, ray: Vector) -> tuple[Vector, Vector]:
    """The gradients of `pixel_from_ray`'s column and row in the ray. Tangential terms are left out."""
    x, y = ideal_from_ray(ray[0], ray[1], ray[2])
    r2, focal = min(x * x + y * y, lens[REACH]), lens[FOCAL] / ray[2]
    scale = focal * (1 + r2 * (lens[K1] + r2 * (lens[K2] + r2 * lens[K3])))
    slope = 2 * focal * (lens[K1] + r2 * (2 * lens[K2] + 3 * r2 * lens[K3])) * (r2 < lens[REACH])
    xx, xy, yy = scale + slope * x * x, slope * x * y, scale + slope * y * y
    return (xx, xy, -xx * x - xy * y), (xy, yy, -xy * x - yy * y)


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def transform(values: Array, first: int, vector: Vector) -> Vector:
    """The vector times the 3x3 matrix whose rows are `values[first : first + 9]`."""
    return (
        dot((values[first], values[first + 1], values[first + 2]), vector),
        dot((values[first + 3], values[first + 4], values[first + 5]), vector),
        dot((values[first + 6], values[first + 7], values[first + 8]), vector),
    )


@inlined
def scene_from_pixel(warp: Array, u: float, v: float) -> Vector:
    return transform(warp, SCENE_FROM_RAY, ray_from_pixel(warp, u, v))


@inlined
def pixel_from_scene(warp: Array, point: Vector) -> Point:
    return pixel_from_ray(warp, transform(warp, RAY_FROM_SCENE, point))


@kernel
def to_scene(warp: Doubles1, pixels: Doubles2) -> Array:
    points = np.empty((len(pixels), 3))
    for n in range(len(pixels)):
        points[n, 0], points[n, 1], points[n, 2] = scene_from_pixel(warp, pixels[n, 0], pixels[n, 1])
    return points


@kernel
def to_pixels(warp: Doubles1, points: Doubles2) -> Array:
    pixels = np.empty((len(points), 2))
    for n in range(len(points)):
        pixels[n, 0], pixels[n, 1] = pixel_from_scene(warp, (points[n, 0], points[n, 1], points[n, 2]))
    return pixels


@kernel
def to_lattice(warp: Doubles1, columns: Doubles2, rows: Doubles2) -> Array:
    lattice = np.empty((2, rows.shape[1], columns.shape[1]), np.float32)
    for j in range(rows.shape[1]):
        for i in range(columns.shape[1]):
            point = rows[0, j] * columns[0, i], rows[1, j], rows[0, j] * columns[1, i]
            lattice[0, j, i], lattice[1, j, i] = pixel_from_scene(warp, point)
    return lattice
