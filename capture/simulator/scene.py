"""What the camera looks at: pictures of radiance, distance and polarisation, on a sphere or a plane."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from lightsweep.capture.compiled import cached_kernel
from lightsweep.capture.simulator.arrays import Array, sample


@dataclass(frozen=True, eq=False)
class Scene:
    radiance: Array  # (rows, cols, 1 or 3) float32, in about cd/m2
    # (rows, cols, 3): 1 / metres, and Stokes S1 / S0 and S2 / S0. None unless a filter or a lever needs them.
    traits: Array | None
    # On the plane z = 1; None for a sphere, which has a spare column a side.
    pixels_per_unit: float | None = None

    def locate(self, scene_from_ray: Array, rays: Array) -> "Places":
        """`rays` is (3, ...) float32, in C order. The matrix is 3x3, or one for each row of a frame."""
        matrices = np.array(scene_from_ray, np.float32).reshape(-1, 9)
        flat = rays.reshape(3, len(matrices), -1)
        x, y = np.empty((2, *flat.shape[1:]), np.float32)
        rows, cols = self.radiance.shape[:2]
        scales = (
            [self.pixels_per_unit] * 2 if self.pixels_per_unit else [(cols - 2) / math.tau, rows / math.pi]
        )
        terms = np.array([*scales, (cols - 1) / 2, (rows - 1) / 2], np.float32)
        _project(flat, matrices, terms, self.pixels_per_unit is not None, x, y)
        return Places(self, x.reshape(rays.shape[1:]), y.reshape(rays.shape[1:]))


@dataclass(frozen=True, eq=False)
class Places:
    """Pixel positions in a scene's pictures."""

    scene: Scene
    x: Array
    y: Array

    def radiance(self) -> Array:
        return sample(self.scene.radiance, self.x, self.y)

    def traits(self) -> Array:
        if self.scene.traits is None:
            raise ValueError("depth and polarisation exist only with filter=focus or filter=polariser")
        return sample(self.scene.traits, self.x, self.y)


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _atan2(y: np.float32, x: np.float32) -> np.float32:
    """Good to float32 (Abramowitz and Stegun 4.4.49). Unlike the library's, it runs in vector lanes."""
    f = np.float32
    t = min(abs(x), abs(y)) / max(abs(x), abs(y), f(1e-30))
    s = t * t
    high = f(0.1065626393) + s * (
        f(-0.07528964) + s * (f(0.0429096138) + s * (f(-0.0161657367) + s * f(0.0028662257)))
    )
    angle = t * (f(1) + s * (f(-0.3333314528) + s * (f(0.1999355085) + s * (f(-0.1420889944) + s * high))))
    angle = f(np.pi / 2) - angle if abs(y) > abs(x) else angle
    angle = f(np.pi) - angle if x < 0 else angle
    return f(-angle if y < 0 else angle)


@cached_kernel(fastmath=True, error_model="numpy")
def _project(rays: Array, matrices: Array, terms: Array, flat: bool, columns: Array, rows: Array) -> None:
    scale_x, scale_y, middle_x, middle_y = terms
    for line in range(len(matrices)):
        xx, xy, xz, yx, yy, yz, zx, zy, zz = matrices[line]
        right, down, ahead, column, row = (
            rays[0, line],
            rays[1, line],
            rays[2, line],
            columns[line],
            rows[line],
        )
        for at in range(len(column)):
            x = xx * right[at] + xy * down[at] + xz * ahead[at]
            y = yx * right[at] + yy * down[at] + yz * ahead[at]
            z = zx * right[at] + zy * down[at] + zz * ahead[at]
            column[at] = middle_x + scale_x * (x / z if flat else _atan2(x, z))
            row[at] = middle_y + scale_y * (y / z if flat else _atan2(y, np.sqrt(x * x + z * z)))
