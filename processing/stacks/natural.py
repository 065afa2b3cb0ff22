"""Rubinstein's fusion, changed where it shows noise and loses colour.

His maximum picks the noisiest shot wherever the scene is plain, and the edge of a clipped region as
if it were detail. Here the strongest detail only leads a weighted mean, in which badly exposed shots
have little weight. And only lightness is fused so: colour, as a ratio to it, comes from the shots that
expose each point well, since averaging in the black and the white ones is what dulls it.
"""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics import pyramids
from lightsweep.processing.radiometry.display import quantise, scaled
from lightsweep.processing.stacks.strongest import Base, CoarsestLevel

_SMALLEST_LEVEL = 4  # one level more than the paper's, which widens a window's glow until it is not seen
_PLAIN = 0.012  # weaker detail may be noise, and is averaged
_SHADOW_TOE = 0.3  # darker values are mostly noise, whose contrast is not raised further
_SAME_CONTRAST = 0.4  # the value whose contrast stays as it was shot
_WELL_EXPOSED = 0.5, 0.2  # the centre and width of the bell (Mertens, Kautz and Van Reeth 2007)
_COLOUR_EXPOSED = 0.6, 0.2  # of the brightest channel
_DETAIL_FADE, _COLOUR_FADE = 8, 30  # white shots would water down the one that still shows a sky
_CHROMA_KNEE = 0.7  # the share of the way to the gamut's edge from which colour is held back


def _bell(centre: float, width: float) -> Array:
    bell: Array = np.exp(-0.5 * ((np.linspace(0, 1, 256, dtype=np.float32) - centre) / width) ** 2)
    return bell


def _unclipped(fade: int) -> Array:
    """A weight for each of 256 values, which falls to almost nothing over the last `fade`."""
    weight: Array = np.clip((255 - np.arange(256, dtype=np.float32)) / fade, 0.02, 1) ** 2
    return weight


def _mean(picture: Array) -> Array:
    return cv2.transform(picture, np.full((1, picture.shape[2]), 1 / picture.shape[2], np.float32))


def _lightness(picture: Array) -> Array:
    """The channels' mean in roughly linear light. Luma would make deep reds and blues too dark."""
    return cv2.sqrt(_mean(picture * picture))


def _even_steps(grey: Array) -> Array:
    """Nearly logarithmic, so that a stop is as large a step in the shadows as in the mid-tones."""
    steps: Array = np.log(grey + np.float32(_SHADOW_TOE)) * np.float32(_SHADOW_TOE + _SAME_CONTRAST)
    return steps


class NaturalDetail:
    """Takes shots one at a time, so memory does not depend on their number."""

    def __init__(self, base: Base) -> None:
        self._base = CoarsestLevel(base)
        self._sums: list[Array] = []
        self._weights: list[Array] = []
        self._colours: Array | None = None  # the weighted sum of the shots, at half size

    def add(self, picture: Array, valid: Array | None = None) -> None:
        """`picture` is (rows, cols, channels) float32. Where it is not `valid` it has almost no weight."""
        grey = _lightness(picture)
        count = pyramids.level_count(grey.shape, _SMALLEST_LEVEL)
        trust = cv2.LUT(quantise(grey), _bell(*_WELL_EXPOSED) * _unclipped(_DETAIL_FADE))
        if valid is not None:
            trust[~valid] = 1e-8
        bands = pyramids.laplacian_pyramid(_even_steps(grey), count)[:-1]
        if not self._sums:
            self._sums, self._weights = ([np.zeros_like(band) for band in bands] for _ in range(2))
        for band, total, weights in zip(bands, self._sums, self._weights, strict=True):
            weight: Array = cv2.GaussianBlur(band * band, (5, 5), 0)
            weight += _PLAIN**2
            weight *= trust
            cv2.accumulateProduct(band, weight, total)
            weights += weight
            trust = pyramids.shrink(trust)
        smaller = pyramids.gaussian_pyramid(picture, max(count, 2))
        self._base.add(smaller[count - 1], trust)
        if picture.shape[2] == 3:
            self._add_colour(smaller[1], valid)

    def lightness(self) -> Array:
        bands = [total / weights for total, weights in zip(self._sums, self._weights, strict=True)]
        return pyramids.collapse([*bands, _lightness(self._base.level)])

    def coloured(self, grey: Array) -> Array:
        """The picture whose channels average `grey`, with as much colour as fits below white."""
        if self._colours is None:
            return grey[..., None]
        tint = pyramids.expand(scaled(self._colours, 1 / (_mean(self._colours) + 1e-20)) - 1, grey.shape)
        reach = grey * np.maximum.reduce(cv2.split(tint)) / np.maximum(1 - grey, 1e-4)
        over = np.maximum(reach - _CHROMA_KNEE, 0)
        kept = 1 - (over - (1 - _CHROMA_KNEE) * np.tanh(over / (1 - _CHROMA_KNEE))) / np.maximum(reach, 1e-4)
        picture = scaled(tint, grey * kept)
        picture += grey[..., None]
        return picture

    def _add_colour(self, half: Array, valid: Array | None) -> None:
        brightest = quantise(np.maximum.reduce(cv2.split(half)))
        weight: Array = cv2.LUT(brightest, _bell(*_COLOUR_EXPOSED) * _unclipped(_COLOUR_FADE))
        weight *= cv2.LUT(quantise(_mean(half)), _unclipped(_DETAIL_FADE))
        if valid is not None:
            weight[~valid[::2, ::2]] = 1e-10
        weighted = scaled(half + np.float32(1e-3), weight)  # pure black is grey, not undefined
        self._colours = weighted if self._colours is None else self._colours + weighted
