"""Burt and Adelson's pyramids. Level 0 is the finest; pixel `i` of a level lies on `2 i` of the one below."""

from collections.abc import Sequence

import cv2
import numpy as np

from lightsweep.processing.arrays import Array


def level_count(shape: Sequence[int], smallest: int = 1) -> int:
    """How many levels an image has before its shorter side falls below `smallest` pixels."""
    return max(1, (min(shape[:2]) // smallest).bit_length())


def shrink(image: Array, sigma: float = 1.0) -> Array:
    """The next coarser level. Unlike OpenCV, this module keeps a channel axis of length 1."""
    small = cv2.pyrDown(_widen(image, sigma))
    return small.reshape(small.shape[:2] + image.shape[2:])


def expand(image: Array, shape: Sequence[int], sigma: float = 1.0) -> Array:
    """`image` at the next finer level, which has `shape[:2]` rows and columns."""
    large = _widen(cv2.pyrUp(image, dstsize=(shape[1], shape[0])), sigma)
    return large.reshape(*shape[:2], *image.shape[2:])


def _widen(image: Array, sigma: float) -> Array:
    """The blur that turns OpenCV's five-tap filter, whose sigma is 1, into one of `sigma`."""
    extra = float(np.sqrt(sigma**2 - 1))
    taps = 2 * int(np.ceil(2 * extra)) + 1
    return cv2.GaussianBlur(image, (taps, taps), extra) if extra else image


def gaussian_pyramid(image: Array, levels: int) -> list[Array]:
    pyramid = [image]
    for _ in range(levels - 1):
        pyramid.append(shrink(pyramid[-1]))
    return pyramid


def laplacian_pyramid(image: Array, levels: int, sigma: float = 1.0) -> list[Array]:
    """`levels - 1` bands of detail, then the coarsest Gaussian level. `image` is float."""
    pyramid = []
    for _ in range(levels - 1):
        coarser = shrink(image, sigma)
        blurred = expand(coarser, image.shape, sigma)
        pyramid.append(np.subtract(image, blurred, out=blurred))
        image = coarser
    return [*pyramid, image]


def collapse(pyramid: Sequence[Array], sigma: float = 1.0) -> Array:
    """The inverse of `laplacian_pyramid`."""
    image = pyramid[-1]
    for band in reversed(pyramid[:-1]):
        image = expand(image, band.shape, sigma)
        image += band
    return image


def fill_holes(image: Array, known: Array) -> Array:
    """Continues a float32 image smoothly where `known` is false, so that a hole's rim is not an edge."""
    if known.all() or not known.any():
        return image
    known = known.reshape(known.shape[:2] + (1,) * (image.ndim - 2))
    share = shrink(known.astype(np.float32))
    coarser = shrink(np.where(known, image, 0)) / np.maximum(share, 1e-6)
    return np.where(known, image, expand(fill_holes(coarser, share > 1e-3), image.shape))
