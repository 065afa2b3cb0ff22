"""What is done to radiance before it is shown, and never to the measurement."""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.product import Product
from lightsweep.processing.radiometry.display import luminance, scaled
from lightsweep.processing.rendering.highlights import lift_bounds
from lightsweep.processing.rendering.layered import LayeredImage
from lightsweep.processing.rendering.rasters import radiance_layers

_SRGB = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290)
_CELL = 4  # pixels: codecs keep colour no finer
_COLOUR_SNR = 5.0  # at which half of a colour is shown, at this many stops under the picture's median:
_GLOOM_STOPS = 3.0  # darker still, a codec's blotches outlast any averaging; brighter, sigma is not noise


def finishing_layers(product: Product) -> tuple[str, ...]:
    names = radiance_layers(product.raster.layers)
    return (*names, f"sigma.{names[len(names) // 2]}", "clipped")


def finished(layered: LayeredImage, product: Product) -> Array:
    """From `finishing_layers`: radiance in sRGB's primaries, with no false edges or colours."""
    *planes, sigma, clipped = cv2.split(layered.values)
    radiance = np.atleast_3d(cv2.merge(planes))
    lift_bounds(radiance, layered.seen, clipped > 0.5)
    if radiance.shape[2] == 3 and min(sigma.shape) >= 4 * _CELL:
        _fade_noisy_colour(radiance, np.where(clipped > 0, 0, sigma))
    return in_srgb(radiance, product.profile.primaries)


def in_srgb(radiance: Array, primaries: tuple[float, ...] | None) -> Array:
    """White stays white. A colour that sRGB cannot show is clipped to its edge."""
    if primaries is None or radiance.shape[2] != 3:
        return radiance
    matrix = np.linalg.solve(_xyz_from(_SRGB), _xyz_from(primaries))
    return np.maximum(cv2.transform(radiance, matrix / matrix.sum(1, keepdims=True)), 0)


def _xyz_from(primaries: tuple[float, ...]) -> Array:
    x, y = np.reshape(primaries, (4, 2)).T
    points = np.array([x, y, 1 - x - y])
    matrix: Array = points[:, :3] * np.linalg.solve(points[:, :3], points[:, 3] / y[3])
    return matrix


def _fade_noisy_colour(radiance: Array, sigma: Array) -> None:
    """In place. Edges raise sigma too, so each place takes the best signal-to-noise ratio near it."""
    light = luminance(radiance)
    level, noise = (plane[_CELL // 2 :: _CELL, _CELL // 2 :: _CELL] for plane in (light, sigma))
    if not (seen := level > 0).any():
        return
    doubt = np.where(seen, np.minimum(_COLOUR_SNR * noise / (level + 1e-30), 1), 1)
    doubt = cv2.erode(doubt.astype(np.float32), np.ones((3, 3), np.uint8))
    gloom = np.minimum(np.median(level[seen]) * 2**-_GLOOM_STOPS / (level + 1e-30), 100)
    faded = 1 - 1 / (1 + (doubt * gloom) ** 2)
    share = cv2.resize(cv2.blur((faded * seen).astype(np.float32), (3, 3)), light.shape[::-1])
    radiance[:] = scaled(radiance, 1 - share)
    radiance += (light * share)[..., None]
