"""Coarse views of pictures, for telling one lighting from another before the response is known."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.registration.phase_correlation import phase_correlate

_COLUMNS, _ROWS = 32, 24  # coarse enough to average noise and a slight shake away
_SAME = 0.02  # of pixel value, so about 4% of light: well over noise, well under any useful lamp
_NOISE_FLOOR = 0.02  # of white: differences near black are judged against this
_DARK_SHARE = 0.18  # of both lamps' light: the weaker lamp is taken to give more
_CELL_NOISE = 0.5 / 255  # of white: rounding, which averaging does not remove
_MOVED_PX = 0.7  # at `_MOTION_SIDE` across; patches shrug off less
_MOTION_SIDE = 800  # pixels: larger pictures are shrunk to this, for speed
_SURE_PEAK = 0.08  # phase correlation of pictures without common detail stays under this


def thumbnail_of(image: Array, bits: int) -> Array:
    """(24, 32) mean pixel values, where white is 1."""
    step = max(1, image.shape[1] // 640)
    small = cv2.resize(image[:, ::step].astype(np.float32), (_COLUMNS, _ROWS), interpolation=cv2.INTER_AREA)
    thumbnail: Array = small.reshape(_ROWS, _COLUMNS, -1).mean(-1) / (2**bits - 1)
    return thumbnail


def difference(one: Array, other: Array) -> float:
    """How far two thumbnails are apart, as a share of the brighter."""
    apart = np.maximum(np.abs(one - other) - _CELL_NOISE, 0)
    return float(apart.mean() / (np.maximum(one, other).mean() + _NOISE_FLOOR))


def alike(one: Array, other: Array) -> bool:
    return difference(one, other) < _SAME


def outshines(one: Array, other: Array) -> bool:
    """Whether `one` is clearly brighter than `other` over a fair part of the picture."""
    return bool(np.mean(one > 1.04 * other + 0.005) > 0.1)


def is_dark_beside(thumbnail: Array, lit: Array, *, linear: bool) -> bool:
    """Whether `thumbnail` has too little of the light of `lit` for one of two lamps to be on."""
    black = min(thumbnail.min(), 0.3 * lit.mean())
    return bool(thumbnail.mean() - black < (lit.mean() - black) * _DARK_SHARE ** (1 if linear else 1 / 2.2))


def shift_px(one: Array, other: Array) -> float:
    """How far the scene moved between two pictures, however each is lit; 0 if too little to matter."""
    shrink = max(1.0, max(one.shape[:2]) / _MOTION_SIDE)
    first, second = (_detail(image, shrink) for image in (one, other))
    shift, peak = phase_correlate(first, second, taper=1)
    distance = math.hypot(*shift)
    return distance * shrink if peak > _SURE_PEAK and distance > _MOVED_PX else 0.0


def _detail(image: Array, shrink: float) -> Array:
    grey = image.mean(-1, dtype=np.float32)
    grey = cv2.resize(grey, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    blurred = cv2.GaussianBlur(grey, (0, 0), 4)
    detail: Array = (grey - blurred) / (blurred + 0.5 * grey.mean() + 1e-3)
    return detail


def average(frames: Sequence[Array], bits: int) -> Array:
    """Float32. Clipping biases a mean, and so does a curve under strong noise; such pixels get a median."""
    stack = np.stack(frames)
    mean: Array = stack.mean(0, dtype=np.float32)
    top, bottom = stack.max(0), stack.min(0)
    swing = top - bottom
    biased = ((bottom == 0) | (top >= 2**bits - 1) | (swing > np.maximum(mean / 4, 3))) & (swing > 0)
    mean[biased] = np.median(stack[:, biased], 0)
    return mean
