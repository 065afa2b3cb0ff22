"""Spares a large video frame the tiles to which it would add nothing that shows.

Video sees each point dozens of times, and noise is soon far below the other errors. A tile is *settled* once
its noise is low and all of it has been measured several times; or, if part is clipped, once it has had
several frames as short as this one. A frame goes into every tile that is not settled, and into all those of
a band of rows. The band moves from frame to frame, so that a tile takes its frames evenly from the whole pan,
and its neighbours take nearly the same ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.accumulate import COUNT, SPREAD
from lightsweep.processing.compositing.footprint import Footprint
from lightsweep.processing.compositing.fusion import BILINEAR_NOISE
from lightsweep.processing.compositing.tiles import TALLIES, TILE
from lightsweep.processing.model.camera import PosedImage

FEW_TILES = 128  # half a megapixel: a frame with no more costs less to fuse whole than to track
ENOUGH_FRAMES = 8  # so many fall on a mosaic's pixels at all phases
_REVIEWS = 3  # frames between two looks at a tile: each costs a tenth as much as painting it
_BAND_TILES, _LEAST_BAND = 24, 1 / 24  # but at least that share of a frame's rows
_GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share keep time with no cycle of exposures
_QUIET = 0.01  # of radiance: half of what calibration and placement leave, so it adds a tenth to their error
_PROBES = np.arange(TILE // 8, TILE, TILE // 4)  # along each side of a tile
_LOUD_PROBES = 4  # of those sixteen: a few specks of black would never be quiet
# A tile's tallies: these two flags, and for each stop of exposure the frames that had it or less.
_IS_QUIET, _IS_MEASURED, _LONGEST = range(3)


class CommonImage(PosedImage):
    """One of many like it, which may be thinned."""


@dataclass(frozen=True, eq=False)
class Thinning:
    """For the frame numbered `index`. `variances` is a grid over it, with nodes `cell_px` apart, of the
    factor by which undoing its exposure and its mask multiplies a pixel's variance."""

    footprint: Footprint
    variances: Array
    cell_px: int
    index: int

    def choose(self, pool: Array, tallies: Array, tiles: Array) -> Array:
        """For `Canvas.paint`."""
        slots, (stops, covered) = tiles[:, 2], self._stops(tiles)
        in_band = self._in_band(tiles[:, 1])
        _review(pool, tallies, slots[(tiles[:, 1] + self.index) % _REVIEWS == 0])
        own, known = tallies[slots], tallies[slots, stops] >= ENOUGH_FRAMES
        settled = (own[:, _IS_QUIET] > 0) & (known | (own[:, _IS_MEASURED] > 0))
        longer = (np.arange(_LONGEST, TALLIES) <= stops[:, None]) & (covered & ~settled)[:, None]
        tallies[slots, _LONGEST:] = np.minimum(own[:, _LONGEST:] + longer, ENOUGH_FRAMES)
        return np.asarray(tiles[in_band | ~settled])

    def _stops(self, tiles: Array) -> tuple[Array, Array]:
        """The tally for the frame's exposure at each tile, and whether it covers the whole of that."""
        corners, last = self.footprint.corners(tiles), self.footprint.outline[:2, None] - 1
        covered = ((corners >= 0) & (corners <= last[..., None])).all((0, 1))
        column, row = (np.fmin(np.fmax(corners.mean(1), 0), last) / self.cell_px).astype(int)
        stops = np.frexp(self.variances[row, column])[1] // 2
        return (stops + TALLIES // 2).clip(_LONGEST, TALLIES - 1), np.asarray(covered)

    def _in_band(self, rows: Array) -> Array:
        count = self.footprint.shape[0] // TILE
        height = math.ceil(count * max(_BAND_TILES / len(self.footprint.tiles), _LEAST_BAND))
        return np.asarray((rows - int(self.index * _GOLDEN % 1 * count)) % count < height)


def _review(pool: Array, tallies: Array, slots: Array) -> None:
    """Sets the flags. What is clipped counts as quiet, since only another exposure can help it."""
    slots = slots[tallies[slots, _IS_MEASURED] == 0]
    green, spread, count = (
        pool[slots[:, None, None], plane, _PROBES[:, None], _PROBES] for plane in (1, SPREAD, COUNT)
    )
    quiet = np.where(count > 0, np.sqrt(BILINEAR_NOISE * spread) < _QUIET * green, spread > 0)
    tallies[slots, _IS_QUIET] = is_quiet = (~quiet).sum((1, 2)) <= _LOUD_PROBES
    slots = slots[is_quiet & (count.min((1, 2)) >= ENOUGH_FRAMES)]
    tallies[slots, _IS_MEASURED] = pool[slots, COUNT].min((1, 2)) >= ENOUGH_FRAMES
