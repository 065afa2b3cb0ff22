"""Hand-held shots of a known scene."""

import cv2
import numpy as np

from lightsweep.processing.model.image import Image
from lightsweep.processing.radiometry.display import quantise, srgb_from_light


def shake(x, y, degrees=0.0, zoom=1.0, tilt=0.0):
    """A homography from the middle shot's pixels to another's."""
    return np.vstack(
        [cv2.getRotationMatrix2D((160, 100), degrees, zoom) + np.array([[0, 0, x], [0, 0, y]]), [tilt, 0, 1]]
    )


def shoot(radiance, exposure, motion=None, seed=0, curve=srgb_from_light):
    if motion is not None:
        size = radiance.shape[1::-1]
        logs = cv2.warpPerspective(
            np.log(radiance), motion, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
        )
        radiance = np.exp(logs).reshape(radiance.shape)
    light = radiance * exposure
    light = light + np.random.default_rng(seed).normal(size=light.shape) * np.sqrt(light * 5e-5 + 1e-7)
    return Image(quantise(curve(np.clip(light, 0, 1))))


def detail_correlation(picture, radiance, part):
    planes = picture.mean(-1), np.log(radiance.mean(-1))
    fine = [(plane - cv2.GaussianBlur(plane, (0, 0), 3))[part].ravel() for plane in planes]
    return np.corrcoef(fine)[0, 1]


WALL, WINDOW = np.s_[20:180, 20:190], np.s_[62:138, 225:281]
