"""A flat slide with detail at every scale, cut into tiles at known places."""

from contextlib import closing
from functools import cache

import cv2
import numpy as np

from lightsweep.processing.model.image import Image
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.stills import StillsMosaicker
from lightsweep.processing.radiometry.display import quantise, srgb_from_light

WIDTH, HEIGHT = 320, 240


@cache
def slide(seed=0):
    rng = np.random.default_rng(seed)
    layers = [
        cv2.GaussianBlur(rng.standard_normal((1000, 1500), "f4"), (0, 0), sigma) for sigma in (1.2, 3, 9)
    ]
    return 0.15 * np.exp(0.25 * sum(layer / layer.std() for layer in layers))


def corners(columns, rows, overlap=0.15):
    """In raster order, with a stage's small errors."""
    steps = np.indices((columns, rows)).T.reshape(-1, 2) * (WIDTH, HEIGHT) * (1 - overlap)
    return (steps + np.random.default_rng(1).uniform(10, 16, steps.shape)).astype(int)


def light_at(corner, source=None):
    x, y = corner
    return (slide() if source is None else source)[y : y + HEIGHT, x : x + WIDTH].copy()


def shot(light, **tags):
    return Image(quantise(srgb_from_light(light))[..., None], **tags)


def tiles(places, source=None):
    return [shot(light_at(corner, source)) for corner in places]


def stitched(images, *, stage=None, refine=True, **settings):
    """The product, with its raster read while it can be."""
    with closing(StillsMosaicker(Settings(**settings), stage)) as mosaicker:
        for index, image in enumerate(images):
            mosaicker.add(image, index)
        mosaicker.finish()
        if refine:
            mosaicker.refine(None, lambda *_: None)
        product = mosaicker.product()
        return product, product.raster.read(0, product.raster.size[1])


def pixel_of(product, index, pixel=(0.0, 0.0)):
    return product.projection.to_pixels(
        product.warp(product.frames[index]).scene_from_pixels(np.array(pixel))
    )


def misplacement_px(product, places):
    found = np.array([pixel_of(product, index, (160, 120)) for index in range(len(places))]) - places
    return np.abs(found - found.mean(0)).max()
