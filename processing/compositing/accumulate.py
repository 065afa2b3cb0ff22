"""The kernel that fuses a frame: warp, linearise, weigh and add, one tile at a time.

Maximum likelihood (Schechner and Nayar, Eq. 17 to 21) with two departures. A pixel's channels share
one weight, so that clipping in one cannot tint the rest. And a clipped sample is not dropped: until
an unclipped one arrives, a cell holds the greatest lower bound seen.
"""

from typing import Any

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.footprint import AREA, locate_tile
from lightsweep.processing.radiometry.linear import linearise
from lightsweep.processing.radiometry.photometry import BOUND_ONLY
from lightsweep.processing.runtime import simd
from lightsweep.processing.runtime.compiled import (
    Floats1,
    Floats3,
    Floats4,
    Ints2,
    Pixels,
    inlined,
    kernel,
)

DEPTH = 7
WEIGHT, SPREAD, COUNT, SQUARES = 3, 4, 5, 6
"""A cell holds the sums of w R, w G, w B, w and w² variance; the number of unclipped samples; and
the sum of w (R + G + B)².

While that number is 0, the first three hold the lower bound and `SPREAD` counts clipped samples.
"""


@kernel
def accumulate(
    pool: Floats4,
    tiles: Ints2,
    lattice: Floats3,
    outline: Floats1,
    pixels: Pixels,
    lookup: Floats3,
    factors: Floats4,
    cell_px: int,
    unexpose: Floats1,
) -> None:
    """`tiles` rows are (column, row, slot). `factors` undo the mask, and `unexpose` the gain.

    Its fifth entry scales the frame's weight, and not its variance.
    """
    places = np.empty(3 * AREA, np.float32)
    patch, samples = np.empty(8 * AREA, np.float32), np.empty(4 * AREA, np.float32)
    offsets = np.empty(AREA, np.uint32)
    for n in range(len(tiles)):
        locate_tile(lattice, tiles[n], outline, places)
        left, top, right, bottom = source_box(places)
        if right <= left:
            continue
        if 4 * (right - left) * (bottom - top) > len(patch):
            patch = np.empty(4 * (right - left) * (bottom - top), np.float32)
        linearise(pixels, lookup, factors, cell_px, (left, top, right, bottom), patch)
        sample(patch, (left, top, right), places, offsets, samples)
        _add(pool[tiles[n, 2]].reshape(-1), samples, places, unexpose)


@inlined
def source_box(places: Array) -> tuple[int, int, int, int]:
    """The frame pixels that bilinear sampling will read."""
    far, zero = np.int32(2**30), np.int32(0)
    left, top, right, bottom = far, far, zero, zero
    for i in range(AREA):
        x, y, inside = np.int32(places[i]), np.int32(places[AREA + i]), places[2 * AREA + i] > 0
        left, top = min(left, x if inside else far), min(top, y if inside else far)
        right, bottom = max(right, x), max(bottom, y)
    return int(left), int(top), int(right) + 2, int(bottom) + 2


@inlined
def sample(patch: Array, box: tuple[int, int, int], places: Array, offsets: Array, samples: Array) -> None:
    """Reads `patch` bilinearly, into four planes. It leaves in `places` only the fractions of x and y."""
    left, top, stride = np.float32(box[0]), np.float32(box[1]), 4 * (box[2] - box[0])
    for i in range(AREA):
        x, y = max(places[i] - left, np.float32(0)), max(places[AREA + i] - top, np.float32(0))
        column, row = np.int32(x), np.int32(y)
        offsets[i] = np.int32(row * stride) + np.int32(4 * column)
        places[i], places[AREA + i] = x - np.float32(column), y - np.float32(row)

    def read(i: int) -> Any:
        return simd.bilinear(patch, offsets[i], stride, places[i], places[AREA + i])

    for i in range(0, AREA, 4):
        simd.store_lanes(samples, i, AREA, (read(i), read(i + 1), read(i + 2), read(i + 3)))


@inlined
def _add(cells: Array, samples: Array, places: Array, unexpose: Array) -> None:
    """Written without branches, so that it vectorises."""
    zero, one = np.float32(0), np.float32(1)
    to_red, to_green, to_blue, to_variance = unexpose[0], unexpose[1], unexpose[2], unexpose[3]
    preference = unexpose[4]
    for i in range(AREA):
        red, green, blue = samples[i] * to_red, samples[AREA + i] * to_green, samples[2 * AREA + i] * to_blue
        variance, feather = samples[3 * AREA + i], places[2 * AREA + i] * preference
        count, spread = cells[COUNT * AREA + i], cells[SPREAD * AREA + i]
        present = (feather > 0) & (variance > 0)
        measures = present & (variance < np.float32(BOUND_ONLY))
        bounds = one if present & (count == 0) & (not measures) else zero
        keeps = zero if measures & (count == 0) else one
        weight = feather / (variance * to_variance) if measures else zero
        cells[i] = _added(cells[i] * keeps, red, weight, bounds)
        cells[AREA + i] = _added(cells[AREA + i] * keeps, green, weight, bounds)
        cells[2 * AREA + i] = _added(cells[2 * AREA + i] * keeps, blue, weight, bounds)
        cells[WEIGHT * AREA + i] += weight
        cells[SQUARES * AREA + i] += weight * (red + green + blue) * (red + green + blue)
        cells[SPREAD * AREA + i] = spread * keeps + weight * feather + bounds
        cells[COUNT * AREA + i] = count + (one if measures else zero)


@inlined
def _added(total: Any, sample: Any, weight: Any, bounds: Any) -> Any:
    return total + weight * sample + bounds * max(sample - total, np.float32(0))
