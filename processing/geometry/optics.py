"""The lens model and the warp, for one point inside a kernel. Nothing else implements either.

A `lens` is `Lens.packed`. A `warp` is `Warp.packed`, which starts with its lens and so serves as one.
"""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime import simd
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, inlined, kernel

FOCAL, CX, CY, K1, K2, K3, K4, P1, P2, REACH, FISHEYE, WIDTH, HEIGHT, READOUT_X, READOUT_Y = range(15)
SCENE_FROM_RAY, RAY_FROM_SCENE, ACROSS, DOWN, ROLL, CURVED = 15, 24, 33, 34, 35, 36
"""Where each value lies in a packed lens; then a packed warp's two 3x3 matrices, its velocity in radians
a second, and whether that is a turn (1) or a slide over a plane (0)."""

_UNDISTORT_STEPS = 20  # each cuts the error by the distortion's slope, so a strong barrel needs a dozen
_CLOSE_ENOUGH = 1e-8  # focal lengths: a ten-thousandth of a pixel behind the longest lens
_WIDEST = 2.4  # radians off the axis: past any fisheye, and short of the point behind, which has no pixel
_ROW_STEPS = 2  # each cuts the error by the share of a frame that is crossed during its readout

Point = tuple[float, float]
Vector = tuple[float, float, float]


@inlined
def _ideal_scale(lens: Array, x: float, y: float, z: float) -> float:
    if not lens[FISHEYE]:
        return 1 / z if z > 0 else np.nan
    off_axis = np.sqrt(x * x + y * y) + 1e-30
    angle = np.arctan2(off_axis, z)
    return float(angle / off_axis) if angle < _WIDEST else np.nan


@inlined
def ideal_from_ray(lens: Array, ray: Vector) -> Point:
    """Where a ray would land with no distortion, in focal lengths from the centre; NaN if it is unseen.

    The radius is the tangent of the ray's angle for a pinhole, and the angle itself for a fisheye.
    """
    scale = _ideal_scale(lens, ray[0], ray[1], ray[2])
    return ray[0] * scale, ray[1] * scale


@inlined
def distort(lens: Array, x: float, y: float) -> Point:
    """OpenCV's polynomial, held at `REACH`, past which it would fold far rays back into the frame."""
    r2 = min(x * x + y * y, lens[REACH])
    bulge = _bulge(lens, r2)
    return (
        x + x * bulge + 2 * lens[P1] * x * y + lens[P2] * (r2 + 2 * x * x),
        y + y * bulge + 2 * lens[P2] * x * y + lens[P1] * (r2 + 2 * y * y),
    )


@inlined
def _bulge(lens: Array, r2: float) -> float:
    return float(r2 * (lens[K1] + r2 * (lens[K2] + r2 * (lens[K3] + r2 * lens[K4]))))


@inlined
def pixel_from_ray(lens: Array, ray: Vector) -> Point:
    """The ray's length does not matter. One that the lens cannot see gives NaN."""
    x, y = ideal_from_ray(lens, ray)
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
    if lens[FISHEYE]:
        radius = np.sqrt(x * x + y * y) + 1e-30
        angle = min(radius, 0.99 * _WIDEST)
        return x * np.sin(angle) / radius, y * np.sin(angle) / radius, np.cos(angle)
    z = 1 / np.sqrt(1 + x * x + y * y)
    return x * z, y * z, z


@inlined
def pixel_jacobian(lens: Array, ray: Vector) -> tuple[Vector, Vector]:
    """The gradients of `pixel_from_ray`'s column and row in the ray. Tangential terms are left out."""
    x, y, z = ray
    scale = _ideal_scale(lens, x, y, z)
    r2 = min((x * x + y * y) * scale * scale, lens[REACH])
    bulge_slope = lens[K1] + r2 * (2 * lens[K2] + r2 * (3 * lens[K3] + r2 * 4 * lens[K4]))
    round_about = lens[FOCAL] * (1 + _bulge(lens, r2))  # pixels for each ideal unit, and the same outwards:
    outwards = round_about + 2 * lens[FOCAL] * r2 * bulge_slope * (r2 < lens[REACH])
    by_depth = outwards / (dot(ray, ray) if lens[FISHEYE] else z * z)
    even = round_about * scale
    radial = (by_depth * z - even) / (x * x + y * y + 1e-30)
    return (
        (even + radial * x * x, radial * x * y, -by_depth * x),
        (radial * x * y, even + radial * y * y, -by_depth * y),
    )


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
def from_middle(lens: Array, u: float, v: float) -> Point:
    """In shares of the frame, held a little outside it."""
    x, y = (u + 0.5) / lens[WIDTH] - 0.5, (v + 0.5) / lens[HEIGHT] - 0.5
    return min(max(x, -1.0), 1.0), min(max(y, -1.0), 1.0)


@inlined
def delay_s(lens: Array, u: float, v: float) -> float:
    """How long after the frame's middle a rolling shutter reads this pixel."""
    x, y = from_middle(lens, u, v)
    return float(x * lens[READOUT_X] + y * lens[READOUT_Y])


@inlined
def ray_rate(warp: Array, ray: Vector) -> Vector:
    """How fast the camera's motion carries one of its rays."""
    x, y, z = ray
    across, down, roll = warp[ACROSS], warp[DOWN], warp[ROLL]
    return across * z - roll * y, down * z + roll * x, -warp[CURVED] * (across * x + down * y)


@inlined
def advanced(warp: Array, ray: Vector, seconds: float) -> Vector:
    """A ray of the camera so much later, in the axes that it had at first. Exact to second order."""
    a = ray_rate(warp, ray)
    b, half = ray_rate(warp, a), seconds / 2
    return (
        ray[0] + seconds * (a[0] + half * b[0]),
        ray[1] + seconds * (a[1] + half * b[1]),
        ray[2] + seconds * (a[2] + half * b[2]),
    )


@inlined
def scene_from_pixel(warp: Array, u: float, v: float) -> Vector:
    return transform(warp, SCENE_FROM_RAY, advanced(warp, ray_from_pixel(warp, u, v), delay_s(warp, u, v)))


@inlined
def pixel_from_scene(warp: Array, point: Vector) -> Point:
    """Under a rolling shutter the row sets the time and the time moves the row, so it iterates."""
    ray, seconds = transform(warp, RAY_FROM_SCENE, point), 0.0
    for _ in range(1 + _ROW_STEPS if warp[READOUT_X] or warp[READOUT_Y] else 1):
        u, v = pixel_from_ray(warp, advanced(warp, ray, -seconds) if seconds else ray)
        seconds = delay_s(warp, u, v)
    return u, v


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
    simd.widest()
    warp, count = warp.copy(), columns.shape[1]  # a copy, which the stores cannot be thought to change
    for j in range(rows.shape[1]):
        across, down, width, height = lattice[0, j], lattice[1, j], rows[0, j], rows[1, j]
        if warp[FISHEYE] or warp[READOUT_X] or warp[READOUT_Y]:
            for i in range(count):
                across[i], down[i] = pixel_from_scene(
                    warp, (width * columns[0, i], height, width * columns[1, i])
                )
        else:  # the same, in a loop that vectorises
            for i in range(count):
                x, y, z = transform(
                    warp, RAY_FROM_SCENE, (width * columns[0, i], height, width * columns[1, i])
                )
                scale = 1 / (z if z > 0 else np.nan)
                x, y = distort(warp, x * scale, y * scale)
                across[i], down[i] = x * warp[FOCAL] + warp[CX], y * warp[FOCAL] + warp[CY]
    return lattice
