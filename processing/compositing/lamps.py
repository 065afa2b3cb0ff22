"""Keeps the light of a lamp that is smaller than a pixel, or not much larger.

A sample's weight falls as its value rises, to nothing once it clips. Beside such a lamp, whether a sample
catches any of its light depends on where the frame's pixels happen to fall, so those that missed it would
outweigh those that did not. A frame's samples round a lamp therefore all take the variance of its peak. The
frame then gives its whole picture of the lamp at one weight, or all of it as a lower bound. If it clips the
lamp, it also yields a wider area to any frame that does not: such a frame is nearly black, so it is the worst
placed, and its picture of the lamp may lie a pixel or two away.

Larger highlights are left alone: their rims hold little of their light, and the shade beside them needs the
long exposures.
"""

import math

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.footprint import YIELDED
from lightsweep.processing.model.camera import View
from lightsweep.processing.radiometry.photometry import BOUND_ONLY, CLIPPED_VARIANCE
from lightsweep.processing.runtime import simd
from lightsweep.processing.runtime.compiled import Floats1, Ints1, Pixels, inlined, kernel
from lightsweep.processing.runtime.cores import on_every_core, threads_at_hand

_APART = 3  # pixels of the mosaic from a lamp to its surroundings, on each of its four sides
_CONTRAST = 4.0  # of its light over theirs: with less it is texture, whose samples weigh much alike
_NEAR_WHITE = 25  # one over the share of white by which a clipped lamp stands out, and noise does not
# In pixels of the mosaic. A lower bound may end as a flag, so it spreads no farther than the lamp's light.
_BOUND_REACH, _REACH, _YIELDED_REACH = 1, 2, 3
_MOST_STRETCH = 4  # that of the edge of a frame 120 degrees across
_BAND_VALUES = 1_000_000  # fewer are searched before another thread would wake
_X, _Y, _STRETCH_X, _STRETCH_Y, _VARIANCE, _CLIPPED = range(6)


def unsure_border(view: View) -> tuple[float, float]:
    """The pixels at a frame's sides, and at its top and bottom, that a lamp just outside it would reach."""
    x, y, inverse_focal = _optics(view).tolist()
    across, down = (min(1 + (half * inverse_focal) ** 2, _MOST_STRETCH) for half in (x, y))
    return _REACH * across, _REACH * down


def find_lamps(pixels: Array, view: View) -> Array:
    """(6, n) float32, from the top down: each lamp's x and y, the stretch along each, the variance that it
    spreads, and whether it is clipped.

    The stretch is the frame's pixels in one of the mosaic's, which grows towards the edge of a wide pinhole.
    """
    photometry = view.camera.photometry
    light, variance = photometry.light[0], photometry.variance[0]
    white = math.ceil(photometry.response.clip_level * (len(light) - 1))
    faintest = int(np.argmax(variance > _CONTRAST * variance[0]))  # read noise alone weighs all alike
    # Half of a value has about a quarter of its light under a gamma curve, and else it takes two halvings.
    halvings = 1 if light[white] > 0.75 * _CONTRAST * light[white // 2] else 2
    apart = round(_APART * max(unsure_border(view)) / _REACH)
    test, lookup, optics = (
        np.array([faintest, white, halvings, apart]),
        photometry.lookup.reshape(-1),
        _optics(view),
    )
    count = min(threads_at_hand(), pixels.size // _BAND_VALUES + 1)

    def search(band: int) -> Array:
        top, bottom = (len(pixels) * n // count for n in (band, band + 1))
        return _find_lamps(pixels, lookup, test, optics, top, bottom)

    return np.ascontiguousarray(np.concatenate(on_every_core(search, range(count))).T)


def _optics(view: View) -> Array:
    """The lens's centre, and one over its focal length; or 0 for that if it stretches nothing."""
    lens = view.camera.lens
    return np.array([*lens.centre, 0 if view.pose.flat or lens.fisheye else 1 / lens.focal_px], np.float32)


@kernel
def _find_lamps(
    pixels: Pixels, lookup: Floats1, test: Ints1, optics: Floats1, top: int, bottom: int
) -> Array:
    """`test` is for `_mark`. Near an edge, the surroundings on the inner side stand for the outer."""
    height, width, channels = pixels.shape
    levels, apart, one = (test[0], test[1], test[2], test[3]), test[3], np.float32(1)
    values, length, side = pixels.reshape(-1), width * channels, apart * channels
    words, ends = np.zeros(length // 8 + 1, np.uint64), (0, side, length - side, length)
    marks, lamps, count = words.view(np.uint8), np.empty((width * height // 8, 6), np.float32), 0
    for y in range(top, bottom if min(width, height) > 2 * apart else 0):
        north, south = -length if y >= apart else length, length if y < height - apart else -length
        row, done, step = y * length, -1, channels
        found = False
        for part in range(3):  # one call, since each is compiled in its place
            west, east = step if part == 0 else -step, -step if part == 2 else step
            found |= _mark(
                values, row, (ends[part], ends[part + 1]), (north, south, west, east), levels, marks
            )
        for word in range(len(words) if found else 0):
            for at in range(8 * word, 8 * word + 8 if words[np.uint64(word)] else 0):
                x = at // 3 if channels == 3 else at
                if not marks[np.uint64(at)] or x == done or count == len(lamps):
                    continue
                variance = np.float32(0)
                for channel in range(channels):
                    variance += lookup[16 * values[row + x * channels + channel] + 4 * channel + 3]
                west, east = -step if x >= apart else step, step if x < width - apart else -step
                widest = max(values[row + at + 2 * north], values[row + at + 2 * south])
                widest = max(widest, values[row + at + 2 * west], values[row + at + 2 * east])
                u, v = (np.float32(x) - optics[0]) * optics[2], (np.float32(y) - optics[1]) * optics[2]
                lamps[count, _X], lamps[count, _Y] = x, y
                lamps[count, _STRETCH_X] = min(np.sqrt((one + u * u + v * v) * (one + u * u)), _MOST_STRETCH)
                lamps[count, _STRETCH_Y] = min(np.sqrt((one + u * u + v * v) * (one + v * v)), _MOST_STRETCH)
                lamps[count, _CLIPPED] = variance > BOUND_ONLY
                lamps[count, _VARIANCE] = (
                    variance if widest < test[1] else 0
                )  # a wide one is flagged as it is
                count, done = count + 1, x
    return lamps[:count]


@inlined
def _mark(
    values: Array,
    row: int,
    span: tuple[int, int],
    around: tuple[int, int, int, int],
    levels: tuple[int, int, int, int],
    marks: Array,
) -> bool:
    """Marks the lamps in a `span` of a row's values, and says whether there are any.

    A lamp stands out from its surroundings and, unless it is clipped, from one of its neighbours on each
    axis: a softer peak is caught by every sample. Near white, where weights fall fast, it need only stand
    out by the room that is left. `around` holds the steps to a value's four neighbours. `levels` holds
    the least value, white, the halvings that make a value stand out, and the pixels to its surroundings.
    """
    simd.widest()
    word, index = values.dtype.type, np.uint64  # each step is cast back, so that vectors hold many values
    faintest, white, margin, found = word(levels[0]), word(levels[1]), word(levels[1] // _NEAR_WHITE), False
    (north, south, west, east), apart = around, levels[3]
    for i in range(span[0], span[1]):
        at = row + i
        value = min(values[index(at)], white)
        part = word(value >> 1) if levels[2] == 1 else word(value >> 2)
        level = max(part, word(value - min(value, max(word(white - value), margin))))
        far = max(values[index(at + apart * north)], values[index(at + apart * south)])
        far = max(far, values[index(at + apart * west)], values[index(at + apart * east)])
        near = min(values[index(at + north)], values[index(at + south)])
        near = max(near, min(values[index(at + west)], values[index(at + east)]))
        marks[index(i)] = stands_out = (
            (value >= faintest) & (far < level) & ((near < level) | (value == white))
        )
        found |= stands_out
    return found


@inlined
def weigh_lamps(
    lamps: Array, factors: Array, cell_px: int, box: tuple[int, int, int, int], patch: Array, weights: Array
) -> bool:
    """Raises the variance round each lamp to its own, in a patch of `box` that `linearise` has filled.

    If any is clipped it says so, and fills `weights` with a factor for each square between four pixels.
    """
    width, height, margin, yields = box[2] - box[0], box[3] - box[1], _YIELDED_REACH * _MOST_STRETCH, False
    first, last = _above(lamps, box[1] - margin), _above(lamps, box[3] + margin)
    west, east = np.float32(box[0] - margin), np.float32(box[2] + margin)
    cell, half = np.float32(cell_px), np.float32(0.5)
    for n in range(np.uint64(first), np.uint64(last)):
        if (lamps[_X, n] < west) | (lamps[_X, n] > east):
            continue
        x, y, stretch = lamps[_X, n], lamps[_Y, n], (lamps[_STRETCH_X, n], lamps[_STRETCH_Y, n])
        clipped = lamps[_CLIPPED, n] > 0
        left, top, right, bottom = _around(x, y, stretch, _YIELDED_REACH if clipped else _REACH, box)
        if left >= right or top >= bottom:
            continue
        factor = factors[0, np.uint32(y / cell + half), np.uint32(x / cell + half), 3]
        if clipped and factor > 0:
            for i in range(0 if yields else width * height):
                weights[i] = 1
            yields = True
            for j in range(top, bottom - 1):
                for i in range(left, right - 1):
                    weights[np.uint64(j * width + i)] = YIELDED
            left, top, right, bottom = _around(x, y, stretch, _BOUND_REACH, box)
        variance = min(lamps[_VARIANCE, n] * factor, np.float32(CLIPPED_VARIANCE))
        for j in range(top, bottom):
            for i in range(left, right):
                at = np.uint64(4 * (j * width + i) + 3)
                patch[at] = max(patch[at], variance if patch[at] > 0 else patch[at])  # absent stays so
    return yields


@inlined
def _above(lamps: Array, y: int) -> int:
    """The count of lamps above a row, by bisection. NumPy's takes long to compile."""
    low, high = 0, lamps.shape[1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if lamps[_Y, middle] < y else (low, middle)
    return low


@inlined
def _around(
    x: float, y: float, stretch: tuple[float, float], reach: int, box: tuple[int, int, int, int]
) -> tuple[int, int, int, int]:
    """The part of `box` that is within `reach` of a lamp, counted from the box's corner."""
    i, j, width, height = int(x) - box[0], int(y) - box[1], box[2] - box[0], box[3] - box[1]
    across, down = int(reach * stretch[0] + 0.5), int(reach * stretch[1] + 0.5)
    return max(i - across, 0), max(j - down, 0), min(i + across + 1, width), min(j + down + 1, height)
