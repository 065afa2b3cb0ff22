"""Which pixels of a mosaic a frame covers, and where in the frame each of them falls.

The warp is evaluated only on a lattice, and the kernels interpolate it. So they serve any warp.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.tiles import TILE
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Box, Plane, Projection, Sphere
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.runtime.compiled import Floats3, inlined, kernel

FEATHER = 0.1
"""The share of the frame, at each border, over which its weight fades (Schechner and Nayar, A.3)."""

AREA = TILE * TILE
_LEAST_FEATHER = 0.03  # so that the outermost pixels of a mosaic are still measured
_NEAR_POLE = 0.06  # of a frame: so near a pole, the few points of a border miss its longitudes
_MOST_REACH = 3.0  # frames from its middle: past this a plane stretches a frame too far to show anything
_PITCH = 8  # pixels between nodes: parabolas through them are good to 0.002 px from a focal length of 300
_NODES = TILE // _PITCH + 1
_ALONG = np.arange(2 * _PITCH) / _PITCH
_PARABOLA = np.array(
    [(_ALONG - 1) * (_ALONG - 2) / 2, _ALONG * (2 - _ALONG), _ALONG * (_ALONG - 1) / 2], "f4"
)
"""Lagrange's weights on three nodes, for each pixel from the first to the third."""


def surface_for(lens: Lens, *, flat: bool) -> Projection:
    """A projection as fine as the lens. A sphere is a whole number of tiles round, and starts at its pole."""
    if flat:
        return Plane(lens.focal_px)
    turn = max(round(2 * np.pi * lens.focal_px / TILE), 2) * TILE
    return Sphere(turn / (2 * np.pi), (turn / 2 - 0.5, turn / 4 - 0.5))


def mosaic_pixels(projection: Projection, warp: Warp, pixels: Array) -> Array:
    """Where a frame's (..., 2) pixels fall, kept on the same side of a sphere's seam as its centre."""
    places = projection.to_pixels(warp.scene_from_pixels(pixels))
    if isinstance(projection, Sphere):
        turn, (x, _, z) = projection.turn_px, warp.pose.matrix[:, 2]
        centre = float(projection.origin[0] + projection.pixels_per_radian * np.arctan2(x, z))
        places[..., 0] -= turn * np.rint((places[..., 0] - centre) / turn)
    return places


def bounds(projection: Projection, warp: Warp) -> Box:
    border = mosaic_pixels(projection, warp, warp.lens.border)
    (left, top), (right, bottom) = np.ceil(border.min(0)), border.max(0) // 1 + 1
    if isinstance(projection, Plane):  # which draws a corner near its horizon without end
        reach = _MOST_REACH * max(warp.lens.size) * projection.pixels_per_unit / warp.lens.focal_px
        x, y = projection.to_pixels(warp.pose.matrix[:, 2])
        left, top = np.fmax((left, top), (x - reach, y - reach))
        right, bottom = np.fmin((right, bottom), (x + reach, y + reach))
    else:
        turn = round(projection.turn_px)
        poles = warp.pixels_from_scene(np.array([(0, -1, 0), (0, 1, 0)]))
        north, south = warp.lens.contains(poles, margin=-_NEAR_POLE * warp.lens.width)
        if north or south:
            left, top, right, bottom = 0, 0 if north else top, turn, turn // 2 if south else bottom
    return Box(int(left), int(top), int(right), int(bottom))


@dataclass(frozen=True, eq=False)
class Footprint:
    box: Box
    first_tile: tuple[int, int]
    tiles: Array  # (n, 2): the (column, row) of each tile touched, counted from `first_tile`
    lattice: Array  # `Warp.lattice` over whole tiles, from the corner of `first_tile`
    outline: Array  # the frame's width and height, then its rim's x, y and radius

    @classmethod
    def of(cls, projection: Projection, warp: Warp) -> "Footprint":
        box = bounds(projection, warp)
        columns, rows = (
            np.arange(first // TILE * TILE, -(-stop // TILE) * TILE + 1, _PITCH, dtype=float)
            for first, stop in ((box.left, box.right), (box.top, box.bottom))
        )
        lattice = warp.lattice(projection, columns, rows)
        tiles = np.argwhere(_touched(lattice, *warp.lens.size))[:, ::-1]
        outline = np.array([*warp.lens.size, *warp.lens.circle], np.float32)
        return cls(box, (box.left // TILE, box.top // TILE), tiles, lattice, outline)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of mosaic pixels that the lattice spans."""
        return (self.lattice.shape[1] - 1) * _PITCH, (self.lattice.shape[2] - 1) * _PITCH


@kernel
def _touched(lattice: Floats3, width: int, height: int) -> Array:
    """Whether the frame meets the box round each tile's nodes."""
    cells = _NODES - 1
    touched = np.zeros((lattice.shape[1] // cells, lattice.shape[2] // cells), np.bool_)
    for row, column in np.ndindex(touched.shape):
        left = top = right = bottom = False  # whether a node lies on the frame's side of that edge
        for j in range(row * cells, row * cells + _NODES, 2):
            for i in range(column * cells, column * cells + _NODES, 2):
                x, y = lattice[0, j, i], lattice[1, j, i]
                left, right = left | (x > -1), right | (x < width)
                top, bottom = top | (y > -1), bottom | (y < height)
        touched[row, column] = left & top & right & bottom
    return touched


@inlined
def locate_tile(lattice: Array, tile: Array, outline: Array, places: Array) -> None:
    """Fills `places` (3 * AREA float32) with each pixel's x in the frame, then y, then feather.

    All three are 0 outside the frame, which spares later loops a test. The inner loop is float32
    throughout, so that it vectorises.
    """
    f32: Any = np.float32
    lines, span = np.empty((2, _NODES, TILE), np.float32), 2 * _PITCH
    for axis, j, cell in np.ndindex(2, _NODES, TILE // span):
        row, column = tile[1] * (_NODES - 1) + j, tile[0] * (_NODES - 1) + 2 * cell
        a, b, c = lattice[axis, row, column], lattice[axis, row, column + 1], lattice[axis, row, column + 2]
        for i in range(span):
            lines[axis, j, cell * span + i] = a * _PARABOLA[0, i] + b * _PARABOLA[1, i] + c * _PARABOLA[2, i]
    last_x, last_y, rim_x, rim_y = outline[0] - f32(1), outline[1] - f32(1), outline[2], outline[3]
    rim2, fade_rim = outline[4] * outline[4], f32(1 / (2 * outline[4] * FEATHER * last_y))
    fade_x, fade_y = f32(1 / (FEATHER * last_x)), f32(1 / (FEATHER * last_y))
    for j in range(TILE):
        node, a, b, c = j // span * 2, _PARABOLA[0, j % span], _PARABOLA[1, j % span], _PARABOLA[2, j % span]
        for i in range(TILE):
            x = a * lines[0, node, i] + b * lines[0, node + 1, i] + c * lines[0, node + 2, i]
            y = a * lines[1, node, i] + b * lines[1, node + 1, i] + c * lines[1, node + 2, i]
            across, down = min(x, last_x - x) * fade_x, min(y, last_y - y) * fade_y
            down = min(down, (rim2 - (x - rim_x) * (x - rim_x) - (y - rim_y) * (y - rim_y)) * fade_rim)
            fade = min(across + f32(_LEAST_FEATHER), f32(1)) * min(down + f32(_LEAST_FEATHER), f32(1))
            inside = (across > 0) & (down > 0)
            places[j * TILE + i] = x if inside else f32(0)
            places[AREA + j * TILE + i] = y if inside else f32(0)
            places[2 * AREA + j * TILE + i] = fade * fade if inside else f32(0)
