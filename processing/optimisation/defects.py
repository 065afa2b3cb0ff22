"""Finds bad pixels and dust in a pan: they stay put while the scene moves."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.special import bdtrc

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.pixel_mask import Flag
from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.registration.pyramid import UNKNOWN, Level, Pyramid
from lightsweep.processing.runtime import simd
from lightsweep.processing.runtime.compiled import Bytes2, Pixels, kernel
from lightsweep.processing.runtime.serial_executor import map_ahead

_LEAST_FRAMES = 5  # in fewer, a scene's own specks coincide by chance
_REACH = 2  # pixels: demosaicing and compression spread a hot pixel over the nearer ones
_LEAST_STEP = 5 / 255  # of white: a pixel that stands out less is lost in noise and texture
_CHANCE_CELL = 32  # pixels: the side of the areas in which it is counted how often a sound pixel stands out
_LEAST_CHANCE = 0.004  # and the least that is assumed, since a scene's specks come in clusters
_FALSE_ALARMS = 0.01  # pixels of a frame that are expected to pass by chance

_DUST_SIDE = 700  # pixels: at twice that, a speck four pixels across still fills a cell
_WIDEST_DUST = 0.04  # of the frame, as a Gaussian's sigma: what is wider is the smooth mask's
_DUST_NOISE = 0.1**2  # of log radiance: a noisier pixel says nothing
_LEAST_PAIRS = 8  # of frames, that saw a pixel: a quartile of fewer is one of them
_FAINTEST_DUST = 0.02  # of the light
_DUST_RANGES = 2.5  # times the interquartile range of the pixels round it, which parallax and wind widen
_DUST_EDGE = 0.25  # of either: a speck reaches as far as it is this deep
_LATTICE = 8  # pixels between the points of a warp that are projected exactly


def find_bad_pixels(frames: Sequence[Callable[[], Array]], bits: int) -> Array | None:
    """(height, width) bool: the pixels that stand out from their neighbours too often for chance.

    It is a binomial test, at the rate at which the pixels round about do. Each frame shows another place.
    """
    if len(frames) < _LEAST_FRAMES:
        return None
    height, width, channels = frames[0]().shape
    votes = np.zeros((height, width * channels), np.uint8)
    for read in frames:
        _count_outliers(read(), int(_LEAST_STEP * 2**bits), votes)
    votes = votes.reshape(height, width, channels)
    cells = [-(-side // _CHANCE_CELL) for side in (width, height)]
    rates = np.atleast_3d(
        cv2.resize(votes * np.uint8(255 // len(frames)), cells, interpolation=cv2.INTER_AREA)
    )
    y, x, channel = np.unravel_index(np.flatnonzero(votes >= _LEAST_FRAMES - 1), votes.shape)
    chance = 2 * rates[y * cells[1] // height, x * cells[0] // width, channel] / np.float32(255)
    chance = (chance + _LEAST_CHANCE).clip(max=1)
    sure = bdtrc(votes[y, x, channel].astype(int) - 1, len(frames), chance) * votes.size < _FALSE_ALARMS
    bad = np.zeros((height, width), bool)
    bad[y[sure], x[sure]] = True
    return bad if sure.any() else None


@kernel
def _count_outliers(pixels: Pixels, step: int, votes: Bytes2) -> None:
    """Counts each value that lies outside the range of four neighbours, by that range and a `step`."""
    simd.widest()
    lines, across = pixels.reshape(len(pixels), -1), _REACH * pixels.shape[2]
    for y in range(len(lines)):
        above = lines[y - _REACH if y >= _REACH else y + _REACH][across:]
        below = lines[y + _REACH if y + _REACH < len(lines) else y - _REACH][across:]
        left, here, right, out = lines[y], lines[y][across:], lines[y][2 * across :], votes[y][across:]
        for i in range(len(right)):
            low = np.int32(min(above[i], below[i], left[i], right[i]))
            high = np.int32(max(above[i], below[i], left[i], right[i]))
            margin = high - low + np.int32(step)
            out[i] += (here[i] > high + margin) | (here[i] < low - margin)


def find_dust(groups: Sequence[Sequence[Keyframe]]) -> Array | None:
    """(height, width) float32: the share of the light that dust lets by, and exactly 1 where there is none.

    Each group is a keyframe and its neighbours. A speck is where the first is darker than those were at the
    same scene point, in three pairs of four. Its depth is their median.
    """
    if sum(len(group) - 1 for group in groups) < _LEAST_PAIRS:
        return None
    firsts, pairs = [own[0] for own in groups], [(own[0], other) for own in groups for other in own[1:]]
    levels = dict(zip(firsts, map_ahead(_level, firsts), strict=True))
    ratios = np.array(
        [*map_ahead(lambda two: _log_ratio(two[0], levels[two[0]], two[1], levels[two[1]]), pairs)]
    )
    counts = (ratios < np.inf).sum(0, dtype=np.int16)
    ratios = np.sort(np.ascontiguousarray(np.moveaxis(ratios, 0, -1)))
    enough = counts >= _LEAST_PAIRS // 2
    lower, middle, upper = (
        np.where(enough, np.take_along_axis(ratios, (n * counts // 4)[..., None], -1)[..., 0], 0)
        for n in (1, 2, 3)
    )
    least = np.maximum(_DUST_RANGES * _local_mean(upper - lower, enough), _FAINTEST_DUST)
    cores = cv2.erode((upper < -least).view(np.uint8), np.ones((2, 2), np.uint8)).view(bool)
    if not (cores := cores & (counts >= _LEAST_PAIRS)).any():
        return None
    count, areas = cv2.connectedComponents(
        (cores | (middle < -_DUST_EDGE * least)).view(np.uint8), connectivity=4
    )
    specks = (np.bincount(areas[cores], minlength=count) > 0)[areas]
    size, small = groups[0][0].view.camera.lens.size, np.exp(np.where(specks, middle, 0))
    factor = size[0] // small.shape[1]
    shade = np.minimum(cv2.resize(small, None, fx=factor, fy=factor), 1)
    return np.pad(shade, [(0, size[1] - shade.shape[0]), (0, size[0] - shade.shape[1])], constant_values=1)


def _level(keyframe: Keyframe) -> Level:
    """Of log radiance, without the gains that the pixels are known to have."""
    view, mask = keyframe.view, keyframe.view.camera.pixel_mask
    if mask and Flag.TINT in mask.held:  # a deep speck passes for such a mark
        mask = replace(mask, flags=mask.flags & ~np.uint8(Flag.TINT))
        view = replace(view, camera=replace(view.camera, pixel_mask=mask))
    level = Pyramid.within(_DUST_SIDE, keyframe.read(), view.camera)[0]
    if mask and mask.gain is not None:
        small = cv2.resize(mask.gain, level.lens.size, interpolation=cv2.INTER_AREA)
        level.log[:] -= np.log(cv2.GaussianBlur(np.atleast_3d(small).mean(-1), (3, 3), 0))
    if (cells := view.ignored(level.log.shape)) is not None:
        level.variance[cells] = UNKNOWN
    return level


def _log_ratio(ours: Keyframe, level: Level, other: Keyframe, theirs: Level) -> Array:
    """At our pixels, less its local mean, which holds their gains; infinite where either is unsure."""
    (width, height), warp = level.lens.size, ours.view.warp.through(level.lens)
    nodes = ((np.arange(n // _LATTICE + 3) - 0.5) * _LATTICE - 0.5 for n in (width, height))
    points = warp.scene_from_pixels(np.stack(np.meshgrid(*nodes), -1))
    places = np.nan_to_num(other.view.warp.through(theirs.lens).pixels_from_scene(points), nan=-1e4)
    places = cv2.resize(places.astype(np.float32), None, fx=_LATTICE, fy=_LATTICE)[_LATTICE:, _LATTICE:]
    log, variance = (
        cv2.remap(plane, places[:height, :width], None, cv2.INTER_LINEAR, borderValue=float(UNKNOWN))
        for plane in (theirs.log, theirs.variance)
    )
    known, ratio = level.variance + variance < _DUST_NOISE, level.log - log
    ratio -= _local_mean(ratio, known)
    ratio -= _local_mean(ratio, known & (np.abs(ratio) < 2 * _FAINTEST_DUST))  # without the specks themselves
    return np.where(known, ratio, np.float32(np.inf))


def _local_mean(values: Array, known: Array) -> Array:
    """A Gaussian one, of those that are known. It is taken on a coarse grid."""
    cells = [max(side // _LATTICE, 1) for side in known.shape[::-1]]
    total, weight = (
        cv2.GaussianBlur(
            cv2.resize(plane, cells, interpolation=cv2.INTER_AREA), (0, 0), _WIDEST_DUST * max(cells)
        )
        for plane in (np.where(known, values, np.float32(0)), known.astype(np.float32))
    )
    return cv2.resize(total / (weight + np.float32(1e-6)), known.shape[::-1])
