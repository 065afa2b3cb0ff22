"""What a camera's values show of it, whatever its response: where they saturate, and if they are a mosaic.

Levels that a file states are applied as it is read. Those that a profile holds are in its `Response`.
"""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.radiometry.bayer import bayer_warning
from lightsweep.processing.radiometry.response import CLIP_LEVEL

_LEAST_PILE = 16  # samples: fewer could share a value by chance
_BANDS_BESIDE, _PILE_RATIO = 4, 2  # a pile holds twice as much as so many bands of its width on each side
_PILE_REACH = 1 / 512  # of the values' range: pixels saturate a little apart, but light is noisier than this
_LEAST_WHITE = 64  # levels: lower ones are a dark picture's rounding
_LEAST_RANGE = 0.05  # of white: a picture with no darker part may as well be black


class Survey:
    """Takes pictures of one depth in turn. Saturation is a pile of equal values with nothing above it.

    Noise spreads any other bright area over several values. Specks, such as hot pixels, may lie above.
    """

    def __init__(self, bits: int, *pictures: Array) -> None:
        self.bits, self._full = bits, 2**bits - 1
        self.warnings: tuple[str, ...] = ()
        self._counts = np.zeros((3, 2**bits))
        self._tops = np.zeros(3, int)  # the most that a whole 3x3 block of each channel reaches
        for pixels in pictures:
            self.add(pixels)

    def add(self, pixels: Array) -> None:
        """(height, width, channels) whole numbers."""
        self.warnings = self.warnings or bayer_warning(pixels)
        channels = pixels.shape[2]
        if (self._tops[:channels] >= CLIP_LEVEL * self._full).all():
            return
        blocks = cv2.erode(pixels, np.ones((3, 3), np.uint8), borderValue=(0, 0, 0))
        # Where a picture shows nothing it may have been filled with the word's top.
        blocks = cv2.threshold(blocks, self._full - 1, 0, cv2.THRESH_TOZERO_INV)[1]
        tops = blocks.max(0).reshape(-1, channels).max(0)
        self._tops[:channels] = np.maximum(self._tops[:channels], tops)
        for c in np.flatnonzero(self._tops[:channels] < CLIP_LEVEL * self._full).tolist():
            self._counts[c] += cv2.calcHist([pixels], [c], None, [2**self.bits], [0, 2**self.bits]).ravel()

    @property
    def white(self) -> int | None:
        """The value at which the first channel saturates; None unless one does so below the word's top."""
        piles = [
            top
            for counts, block in zip(self._counts, self._tops.tolist(), strict=True)
            if block < CLIP_LEVEL * self._full and counts.any()
            for top in (block, int(np.flatnonzero(counts)[-1]))
            if max(_LEAST_WHITE, self._tops.max() / 2) <= top < CLIP_LEVEL * self._full
            and _piles_up(counts, top)
        ]
        return min(piles, default=None)

    @property
    def clip_level(self) -> float:
        """For `Response.clipping_at`."""
        return CLIP_LEVEL * white / self._full if (white := self.white) else 1.0


def _piles_up(counts: Array, top: int) -> bool:
    """The bands below start at the next value in use, since scaling leaves gaps between values."""
    values = np.flatnonzero(counts)
    extent = top - int(np.searchsorted(np.cumsum(counts), counts.sum() / 100))
    reach = int(_PILE_REACH * extent)
    lower, width = values[values < top - reach], _BANDS_BESIDE * (2 * reach + 1)
    if extent < _LEAST_RANGE * top or not len(lower):
        return False
    below = counts[lower[(lower > lower[-1] - width) | (np.arange(len(lower))[::-1] < _BANDS_BESIDE)]].sum()
    pile, above = counts[top - reach : top + reach + 1].sum(), counts[top + reach + 1 :][:width].sum()
    return bool(pile >= max(_LEAST_PILE, _PILE_RATIO * max(below, above)))
