"""Checks a frame against the pan's first, and mends what a profile says is wrong with it."""

from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Atlas

SMALLEST_SIDE = 48
_MOST_SIZE_RATIO = 2.0
_NEIGHBOURS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])


def check_pixels(shot: Image) -> None:
    pixels = shot.pixels
    if (
        pixels.ndim != 3
        or pixels.shape[2] not in (1, 3)
        or pixels.dtype != (np.uint8 if shot.bits <= 8 else np.uint16)
    ):
        raise UnusableInputError(
            f"a frame of {pixels.dtype} {pixels.shape} cannot hold {shot.bits} bits; "
            "give (height, width, 1 or 3) of uint8, or of uint16 past 8 bits"
        )


def misfit(shot: Image, atlas: Atlas | None) -> str | None:
    """Why this frame cannot join the pan, if it cannot."""
    size = f"{shot.size[0]}x{shot.size[1]}"
    if min(shot.size) < SMALLEST_SIDE:
        return f"at {size} it is too small to register; each side needs {SMALLEST_SIDE} pixels"
    if atlas is None:
        return None
    ours, theirs = _form(shot.channels, shot.bits), _form(atlas.sensor.channels, atlas.sensor.bits)
    if ours != theirs:
        return f"it is {ours} but the pan is {theirs}"
    if not atlas.kind.steady and atlas.first_exposure and not shot.exposure:
        return "its exposure is unknown, and this filter hides it"
    ratio = max(shot.size) / max(atlas.lens.width, atlas.lens.height)
    if not 1 / _MOST_SIZE_RATIO < ratio < _MOST_SIZE_RATIO:
        return f"it is {size} but the pan is {atlas.lens.width}x{atlas.lens.height}"
    return None


def mended(shot: Image, hot_pixels: Array) -> Image:
    """In C order, with each of the (n, 2) hot pixels replaced by the median of its four neighbours."""
    hot = hot_pixels[(hot_pixels < shot.size).all(1)] if len(hot_pixels) else hot_pixels
    if not len(hot):
        return replace(shot, pixels=np.ascontiguousarray(shot.pixels))
    pixels = shot.pixels.copy()
    near = (hot + _NEIGHBOURS[:, None]).clip(0, np.array(shot.size) - 1)
    pixels[hot[:, 1], hot[:, 0]] = np.median(pixels[near[..., 1], near[..., 0]], 0)
    return replace(shot, pixels=pixels)


def _form(channels: int, bits: int) -> str:
    return f"{bits}-bit {'colour' if channels == 3 else 'grey'}"
