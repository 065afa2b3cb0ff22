"""Steps for kernels, from pixel values to (red, green, blue, variance), with a `Photometry`'s tables."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime import simd
from lightsweep.processing.runtime.compiled import inlined

_MOST_VARIANCE = 1e30  # keeps interpolation finite
_ROWS_AHEAD = 4  # a box's rows lie too far apart for the processor to foresee them
_CACHE_LINE = 64


@inlined
def look_up(pixels: Array, y: int, left: int, right: int, lookup: Array, out: Array, start: int) -> None:
    """Part of a row, to four floats a pixel from `out[start]` on."""
    row = np.uint64(y)
    if pixels.shape[2] == 3:
        for i in range(right - left):
            x = np.uint64(left + i)
            light = simd.load(lookup, 16 * pixels[row, x, 0]) + simd.load(lookup, 16 * pixels[row, x, 1] + 4)
            simd.store(out, start + 4 * i, light + simd.load(lookup, 16 * pixels[row, x, 2] + 8))
    else:
        for i in range(right - left):
            simd.store(out, start + 4 * i, simd.load(lookup, 16 * pixels[row, np.uint64(left + i), 0]))


@inlined
def linearise(
    pixels: Array, lookup: Array, factors: Array, cell_px: int, box: tuple[int, int, int, int], patch: Array
) -> None:
    """Fills `patch` with the box.

    `factors` is one grid that scales the light, or that and one that shifts it.

    Their nodes lie `cell_px` apart.
    """
    left, top, right, bottom = box
    length, skip, cells = 4 * (right - left), 4 * (left % cell_px), (left // cell_px, (right - 1) // cell_px)
    lines, first = np.empty((len(factors), 2, length + 8 * cell_px), np.float32), top // cell_px
    for grid in range(len(factors)):
        _spread_out(factors[grid], first, cells, cell_px, lines[grid, first % 2])
    for band in range(first, (bottom - 1) // cell_px + 1):
        for grid in range(len(factors)):
            _spread_out(factors[grid], band + 1, cells, cell_px, lines[grid, 1 - band % 2])
        above, below = lines[0, band % 2], lines[0, 1 - band % 2]
        shift_above, shift_below = lines[-1, band % 2], lines[-1, 1 - band % 2]
        for y in range(max(top, band * cell_px), min(bottom, (band + 1) * cell_px)):
            for line in range(4):
                ahead = ((y + _ROWS_AHEAD) * pixels.shape[1] + left) * pixels.shape[2]
                simd.prefetch(pixels, ahead + line * _CACHE_LINE)
            start, down = (y - top) * length, np.float32(y / cell_px - band)
            look_up(pixels, y, left, right, lookup, patch, start)
            for i in range(length):
                out, at = np.uint64(start + i), np.uint64(skip + i)
                factor = above[at] + (below[at] - above[at]) * down
                patch[out] = min(patch[out] * factor, np.float32(_MOST_VARIANCE))
            for i in range(length if len(factors) > 1 else 0):
                out, at = np.uint64(start + i), np.uint64(skip + i)
                patch[out] += shift_above[at] + (shift_below[at] - shift_above[at]) * down


@inlined
def _spread_out(factors: Array, row: int, cells: tuple[int, int], cell_px: int, line: Array) -> None:
    """A row of factors at every pixel, from the first of `cells` to the last."""
    out = 0
    for cell in range(cells[0], cells[1] + 1):
        at = 4 * (row * factors.shape[1] + cell)
        factor = simd.load(factors, at)
        step = (simd.load(factors, at + 4) - factor) * simd.splat(1 / cell_px)
        for _ in range(cell_px):
            simd.store(line, out, factor)
            factor, out = factor + step, out + 4
