"""A frame as radiance on the mosaic's own pixels, with the part of the filter that each came through."""

from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.accumulate import sample, source_box
from lightsweep.processing.compositing.footprint import AREA, Footprint, locate_tile
from lightsweep.processing.compositing.radiance import kernel_input
from lightsweep.processing.compositing.tiles import TILE
from lightsweep.processing.geometry.projection import Projection
from lightsweep.processing.model.camera import PosedImage
from lightsweep.processing.radiometry.linear import linearise
from lightsweep.processing.radiometry.photometry import BOUND_ONLY
from lightsweep.processing.runtime.compiled import (
    Floats1,
    Floats3,
    Floats4,
    Ints2,
    Pixels,
    inlined,
    kernel,
)

WEIGHT, FEATHER, ALONG, LIGHT = range(4)
"""The planes, all 0 outside the frame: the feather over the variance; the feather; the frame's column
or row; and from `LIGHT` on, its one or three channels."""

BOUND_WEIGHT = 1e-16
"""The weight of a clipped sample: it counts only where nothing was measured."""

MEASURED_WEIGHT = 1e-11
"""A sum of weights above this includes a sample that was not clipped."""


@dataclass(frozen=True, eq=False)
class Warped:
    footprint: Footprint
    planes: Array  # (LIGHT + channels, rows, cols) float32: whole tiles, from the footprint's first

    @classmethod
    def of(cls, image: PosedImage, projection: Projection, axis: str) -> "Warped":
        """`axis` is the filter's: "column" or "row"."""
        footprint = Footprint.of(projection, image.view.warp)
        planes = np.zeros((LIGHT + image.pixels.shape[2], *footprint.shape), np.float32)
        tiles = np.ascontiguousarray(footprint.tiles)
        _warp(planes, int(axis == "row"), tiles, footprint.lattice, footprint.outline, *kernel_input(image))
        return cls(footprint, planes)


@kernel
def _warp(
    planes: Floats3,
    axis: int,
    tiles: Ints2,
    lattice: Floats3,
    outline: Floats1,
    pixels: Pixels,
    lookup: Floats3,
    factors: Floats4,
    cell_px: int,
    unexpose: Floats1,
) -> None:
    """As `accumulate`, but it keeps the samples."""
    places = np.empty(3 * AREA, np.float32)
    patch, samples = np.empty(8 * AREA, np.float32), np.empty(4 * AREA, np.float32)
    offsets, along = np.empty(AREA, np.uint32), np.empty(AREA, np.float32)
    for n in range(len(tiles)):
        locate_tile(lattice, tiles[n], outline, places)
        left, top, right, bottom = source_box(places)
        if right <= left:
            continue
        if 4 * (right - left) * (bottom - top) > len(patch):
            patch = np.empty(4 * (right - left) * (bottom - top), np.float32)
        for i in range(AREA):
            along[i] = places[np.uint64(axis * AREA + i)]
        linearise(pixels, lookup, factors, cell_px, (left, top, right, bottom), patch)
        sample(patch, (left, top, right), places, offsets, samples)
        _keep(planes, tiles[n], samples, places[2 * AREA :], along, unexpose)


@inlined
def _keep(planes: Array, tile: Array, samples: Array, feathers: Array, along: Array, unexpose: Array) -> None:
    zero, to_variance = np.float32(0), unexpose[3]
    for j in range(TILE):
        y, x, at = tile[1] * TILE + j, tile[0] * TILE, j * TILE
        row, feather, place = samples[at:], feathers[at:], along[at:]
        weights, faded, placed = planes[WEIGHT, y, x:], planes[FEATHER, y, x:], planes[ALONG, y, x:]
        for i in range(TILE):
            variance = row[3 * AREA + i]
            feather[i] = feather[i] if variance > 0 else zero
            weight = np.float32(1) / (variance * to_variance)
            weights[i] = feather[i] * (
                weight if 0 < variance < np.float32(BOUND_ONLY) else np.float32(BOUND_WEIGHT)
            )
        for i in range(TILE):
            faded[i], placed[i] = feather[i], place[i] if feather[i] > 0 else zero
        for channel in range(len(planes) - LIGHT):
            light, values, gain = planes[LIGHT + channel, y, x:], row[channel * AREA :], unexpose[channel]
            for i in range(TILE):
                light[i] = values[i] * (gain if feather[i] > 0 else zero)


@inlined
def tile_row(plane: Array, tile: Array, j: int) -> Array:
    """Row `j` of a tile, in one of `Warped.planes`."""
    return plane[tile[1] * TILE + j, tile[0] * TILE :]


@inlined
def read_along(table: Array, along: np.float32) -> np.float32:
    """A table that has an entry for each column or row of the frame, between its entries."""
    before = min(np.uint32(along), np.uint32(len(table) - 2))
    value: np.float32 = table[before] + (along - np.float32(before)) * (table[before + 1] - table[before])
    return value
