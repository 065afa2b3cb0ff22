"""Which pixels of a mosaic a frame covers, and where in the frame each of them falls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.tiles import TILE
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.optics import HEIGHT, REACH, WIDTH, to_pixel
from lightsweep.processing.geometry.projection import Plane, Projection, Sphere
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, inlined, kernel

FEATHER = 0.1
"""The share of the frame, at each border, over which its weight fades (Schechner and Nayar, A.3)."""

AREA = TILE * TILE
_LEAST_FEATHER = 0.03  # so that the outermost pixels of a mosaic are still measured
_BULGE_PX = 4  # how far an edge may bow between the points at which it is tested


@dataclass(frozen=True)
class Box:
    """Mosaic pixels; `right` and `bottom` are past the end. On a sphere, columns may run past the seam."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def size(self) -> tuple[int, int]:
        return self.right - self.left, self.bottom - self.top

    def grown(self, margin: int) -> "Box":
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)


def surface_for(lens: Lens, *, flat: bool) -> Projection:
    """A projection as fine as the lens. A sphere is a whole number of tiles round, and starts at its pole."""
    if flat:
        return Plane(lens.focal_px)
    turn = max(round(2 * np.pi * lens.focal_px / TILE), 2) * TILE
    return Sphere(turn / (2 * np.pi), (turn / 2 - 0.5, turn / 4 - 0.5))


def outline(projection: Projection, scene_from_ray: Array, rays: Array) -> Array:
    """The mosaic pixels of a frame's rays, kept on the same side of a sphere's seam as its centre."""
    pixels = projection.to_pixels(rays @ scene_from_ray.T.astype(rays.dtype))
    if isinstance(projection, Sphere):
        turn, (x, _, z) = projection.turn_px, scene_from_ray[:, 2]
        centre = float(projection.origin[0] + projection.pixels_per_radian * np.arctan2(x, z))
        pixels[..., 0] -= turn * np.rint((pixels[..., 0] - centre) / turn)
    return pixels


def bounds(projection: Projection, lens: Lens, scene_from_ray: Array) -> Box:
    border = outline(projection, scene_from_ray, lens.border_rays)
    (left, top), (right, bottom) = np.ceil(border.min(0)), border.max(0) // 1 + 1
    if isinstance(projection, Sphere):
        turn = round(projection.turn_px)
        if right - left > 0.45 * turn:  # a pole is in view, or close
            left, right = 0, turn
            top, bottom = (0, bottom) if scene_from_ray[1, 2] < 0 else (top, turn // 2)
    return Box(int(left), int(top), int(right), int(bottom))


@dataclass(frozen=True, eq=False)
class Footprint:
    box: Box
    first_tile: tuple[int, int]
    tiles: Array  # (n, 2): the (column, row) of each tile touched, counted from `first_tile`
    columns: Array  # `Projection.separate`, from the corner of `first_tile`
    rows: Array
    ray_from_scene: Array

    @classmethod
    def of(cls, projection: Projection, lens: Lens, scene_from_ray: Array) -> "Footprint":
        box = bounds(projection, lens, scene_from_ray)
        left, top = box.left // TILE, box.top // TILE
        columns, rows = projection.separate(
            np.arange(left * TILE, -(-box.right // TILE) * TILE, dtype=float),
            np.arange(top * TILE, -(-box.bottom // TILE) * TILE, dtype=float),
        )
        ray_from_scene = np.linalg.inv(scene_from_ray)
        touched = _touched(columns, rows, ray_from_scene, lens.packed)
        return cls(box, (left, top), np.argwhere(touched)[:, ::-1], columns, rows, ray_from_scene)


@kernel
def _touched(columns: Doubles2, rows: Doubles2, matrix: Doubles2, lens: Doubles1) -> Array:
    """Whether the frame meets each tile, judged by a 3x3 lattice of the tile's pixels."""
    touched = np.zeros((rows.shape[1] // TILE, columns.shape[1] // TILE), np.bool_)
    for row, column in np.ndindex(touched.shape):
        left, top, right, bottom = np.inf, np.inf, -np.inf, -np.inf
        for j, i in np.ndindex(3, 3):
            u, v = column * TILE + i * (TILE - 1) // 2, row * TILE + j * (TILE - 1) // 2
            x, y, z = rows[0, v] * columns[0, u], rows[1, v], rows[0, v] * columns[1, u]
            depth = matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z
            if depth > 0:
                x, y = to_pixel(
                    lens,
                    (matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z) / depth,
                    (matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z) / depth,
                )
                left, top, right, bottom = min(left, x), min(top, y), max(right, x), max(bottom, y)
        inside = min(right, bottom, lens[WIDTH] - left, lens[HEIGHT] - top)
        touched[row, column] = inside > -_BULGE_PX
    return touched


@inlined
def locate_tile(columns: Array, rows: Array, matrix: Array, lens: Array, tile: Array, places: Array) -> None:
    """Fills `places` (3 * AREA float32) with each pixel's x in the frame, then y, then feather.

    All three are 0 outside the frame, which spares later loops a test. The inner loop is float32
    throughout, so that it vectorises.
    """
    f32: Any = np.float32
    swept = np.empty(3 * TILE, np.float32)
    for axis, i in np.ndindex(3, TILE):
        u = tile[0] * TILE + i
        swept[axis * TILE + i] = matrix[axis, 0] * columns[0, u] + matrix[axis, 2] * columns[1, u]
    optics: Any = (
        f32(lens[0]), f32(lens[1]), f32(lens[2]), f32(lens[3]), f32(lens[4]),
        f32(lens[5]), f32(lens[6]), f32(lens[7]), f32(lens[REACH]),
    )  # fmt: skip
    last_x, last_y = f32(lens[WIDTH] - 1), f32(lens[HEIGHT] - 1)
    fade_x, fade_y = f32(1 / (FEATHER * last_x)), f32(1 / (FEATHER * last_y))
    for j in range(TILE):
        scale, height = f32(rows[0, tile[1] * TILE + j]), rows[1, tile[1] * TILE + j]
        x0, y0, z0 = f32(matrix[0, 1] * height), f32(matrix[1, 1] * height), f32(matrix[2, 1] * height)
        for i in range(TILE):
            near = f32(1) / max(scale * swept[2 * TILE + i] + z0, f32(1e-9))
            x, y = to_pixel(optics, (scale * swept[i] + x0) * near, (scale * swept[TILE + i] + y0) * near)
            across, down = min(x, last_x - x) * fade_x, min(y, last_y - y) * fade_y
            fade = min(across + f32(_LEAST_FEATHER), f32(1)) * min(down + f32(_LEAST_FEATHER), f32(1))
            inside = (across > 0) & (down > 0)
            places[j * TILE + i] = x if inside else f32(0)
            places[AREA + j * TILE + i] = y if inside else f32(0)
            places[2 * AREA + j * TILE + i] = fade * fade if inside else f32(0)
