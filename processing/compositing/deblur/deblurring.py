"""Sums frames into a few mosaics, by their motion blur, and then solves for the scene behind them all.

One motion blur wipes out some frequencies, but another passes them. A single mean would mix the two beyond
recovery, and solving from every frame would cost as much as the pan did, for each iteration.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.canvas import Storage
from lightsweep.processing.compositing.deblur.block import deblurred, margin_for
from lightsweep.processing.compositing.deblur.fringes import defringed
from lightsweep.processing.compositing.deblur.spread import BLOCK, Spreads
from lightsweep.processing.compositing.radiance import RadianceFusion
from lightsweep.processing.compositing.thinning import CommonImage
from lightsweep.processing.compositing.tiles import TILE
from lightsweep.processing.geometry.projection import Box
from lightsweep.processing.model.camera import PosedImage, View
from lightsweep.processing.model.filters import HighDynamicRange
from lightsweep.processing.runtime.serial_executor import map_ahead

_MOST_CLASSES = 5  # in simulation, six keep 2% more detail than three
_ALIKE_PX = 0.6  # motions that differ by less pass much the same frequencies


class Deblurring:
    """`fusion` holds the first class until `solve`, and the scene afterwards."""

    def __init__(self, fusion: RadianceFusion, keyframes: Sequence[View], storage: Storage) -> None:
        self._motions, view = _classes(np.array([view.blur for view in keyframes])), keyframes[0]
        storage = replace(storage, budget_bytes=storage.budget_bytes // len(self._motions))
        self._fusions = [fusion] + [
            RadianceFusion(HighDynamicRange(), fusion.lens, storage, flat=view.pose.flat)
            for _ in self._motions[1:]
        ]
        self._spreads = [Spreads(fusion.canvas.projection, like) for like in self._motions]

    def add(self, image: PosedImage) -> None:
        number = _distances(self._motions, image.view.blur).argmin()
        self._fusions[number].add(defringed(image))
        if image.view.camera.shutter or not isinstance(image, CommonImage):  # else its anchors speak for it
            self._spreads[number].add(image)

    def solve(self, progress: Callable[[int, int], None]) -> None:
        """`progress` is told the rows of blocks that are done, and their total."""
        canvas = self._fusions[0].canvas
        for other in self._fusions[1:]:
            canvas.include(other.canvas)
        rows = self._blocks()
        waiting: list[tuple[Box, Array]] = []  # a row is stored once the next has read its margin
        for number, row in enumerate([*rows, []]):
            progress(number, len(rows))
            done = [*zip(row, map_ahead(self._solved, row), strict=True)]
            for block, cells in waiting:
                canvas.write(block, cells)
            waiting = done

    def _blocks(self) -> list[list[Box]]:
        canvas = self._fusions[0].canvas
        if (box := canvas.extent()) is None:
            return []
        left, top, right = box.left // TILE * TILE, box.top // TILE * TILE, -(-box.right // TILE) * TILE
        right = min(right, left + canvas.turn) if canvas.turn else right
        rows = [
            [Box(x, y, min(x + BLOCK, right), y + BLOCK) for x in range(left, right, BLOCK)]
            for y in range(top, box.bottom, BLOCK)
        ]
        painted = {block for own in self._fusions for block in own.canvas.painted([*chain(*rows)], since=0)}
        return [[block for block in row if block in painted] for row in rows]

    def _solved(self, block: Box) -> Array:
        spreads = [own.at(block) for own in self._spreads]
        margin = margin_for(spreads)
        cells = np.array([own.canvas.read(block.grown(margin)) for own in self._fusions])
        return deblurred(cells, spreads)[:, margin:-margin, margin:-margin]


def _classes(blurs: Array) -> Array:
    """Of (n, 2) motions, a few that stand for all: each next one is the farthest from those before."""
    chosen = [blurs[np.argsort(np.hypot(*blurs.T))[len(blurs) // 2]]]
    while len(chosen) < _MOST_CLASSES:
        apart = np.min([_distances(blurs, one) for one in chosen], 0)
        if apart.max() < _ALIKE_PX:
            break
        chosen.append(blurs[apart.argmax()])
    return np.array(chosen)


def _distances(blurs: Array, one: Array) -> Array:
    """A motion and its reverse blur alike."""
    return np.asarray(np.minimum(np.hypot(*(blurs - one).T), np.hypot(*(blurs + one).T)))
