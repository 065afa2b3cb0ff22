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
    """Fills `patch` with the box, the mask undone by `factors`, which lie `cell_px` apart."""
    left, top, right, bottom = box
    length, skip, cells = 4 * (right - left), 4 * (left % cell_px), (left // cell_px, (right - 1) // cell_px)
    above, below = np.empty(length + 8 * cell_px, np.float32), np.empty(length + 8 * cell_px, np.float32)
    _spread_out(factors, top // cell_px, cells, cell_px, below)
    for band in range(top // cell_px, (bottom - 1) // cell_px + 1):
        above, below = below, above
        _spread_out(factors, band + 1, cells, cell_px, below)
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
