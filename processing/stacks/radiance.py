"""Merges a bracket into linear radiance."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.image import Image
from lightsweep.processing.radiometry.response import Response
from lightsweep.processing.rendering.display import scaled

_FADE = 0.1  # weights fall to 0 over this share of white, so that no contour shows where a shot clips
_MID_TONES = 0.01, 0.75  # the light from which ratios of exposure are taken
_LEAST_PATCHES = 10
_HIGHEST_BLACK = 0.02
_SAME_FLOOR = 0.7  # shadows that darken less than this with exposure have reached the black level


class RadianceMerge:
    """Takes aligned shots one at a time. `shortest` is the least exposure that will be given."""

    def __init__(self, response: Response, shortest: float) -> None:
        self._response, self._shortest = response, shortest
        self._sum: Array = np.zeros((), np.float32)
        self._weight: Array = np.zeros((), np.float32)
        self._measured: Array = np.zeros((), bool)

    def add(self, shot: Image, valid: Array | None, exposure: float) -> None:
        """The weight is the exposure squared, as suits read noise and a doubtful black level.

        All channels fade with the brightest, or highlights would change hue. What every shot clips
        takes the shortest one's value, as a lower bound.
        """
        relative = exposure / self._shortest
        brightest = np.maximum.reduce(cv2.split(shot.pixels)) / np.float32(2**shot.bits - 1)
        room = np.clip((self._response.clip_level - brightest) / _FADE, 0, 1)
        if valid is not None:
            room *= valid
        weight = (room * relative) ** 2 + max(1e-6 / relative**4, 1e-25)
        if valid is not None:
            weight[~valid] = 1e-30
        self._sum = self._sum + scaled(self._response.linearise(shot.pixels, shot.bits), weight / relative)
        self._weight, self._measured = self._weight + weight, self._measured | (room > 0)

    def radiance(self, exposure: float) -> Array:
        """In the scale where 1 is white at `exposure`."""
        return scaled(
            np.maximum(self._sum, 0) / self._weight[..., None],
            np.full_like(self._weight, exposure / self._shortest),
        )

    @property
    def clipped(self) -> Array:
        return ~self._measured


def exposure_ratios(patches: Sequence[Array], response: Response, bits: int) -> list[float | None]:
    """Each shot's exposure over that of the one before; None where they share no mid-tones.

    `patches` holds, from the darkest shot up, (patches, pixels, channels) values at the same places.
    """
    ratios: list[float | None] = []
    for pair in pairwise(patches):
        short, long = (response.linearise(values, bits) for values in pair)
        usable = (
            (short.mean(1) > _MID_TONES[0])
            & (long.mean(1) < _MID_TONES[1])
            & (long.max(1) < 0.95)
            & (long.min(1) > 0)
        )
        enough = np.count_nonzero(usable) >= _LEAST_PATCHES
        ratios.append(float(np.median(long.mean(1)[usable] / short.mean(1)[usable])) if enough else None)
    return ratios


def assumed_response(patches: Sequence[Array], bits: int) -> Response:
    """sRGB, above the black level that the two darkest shots show. Film scans raise it."""
    srgb = Response.named("srgb", bits).inverse
    values = [shot[shot.min((1, 2)) > 0].mean(1) for shot in patches[:2]]
    if min(map(len, values)) < len(patches[0]) / 2:  # blacks are at 0
        return Response(srgb)
    darkest, next_darkest = (np.interp(np.quantile(v, 0.1, axis=0), range(2**bits), srgb[0]) for v in values)
    if darkest.sum() < _SAME_FLOOR * next_darkest.sum() or darkest.max() > _HIGHEST_BLACK:
        return Response(srgb)
    return Response((srgb - darkest[:, None]) / (1 - darkest[:, None]))
