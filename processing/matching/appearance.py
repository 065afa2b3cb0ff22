"""What is kept of a picture in order to recognise it."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.matching import tuning
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.registration.features import find_features, local_contrast
from lightsweep.processing.registration.pyramid import Pyramid


@dataclass(frozen=True, eq=False)
class Appearance:
    size: tuple[int, int]  # of the frame
    points: Array  # (n, 2): its features, in the frame's pixels
    descriptors: Array  # (n, 128) uint8
    pitch_px: float  # of the picture in which they were found
    detail: Array  # (rows, cols) float32: coarse local contrast, on cells that span the frame

    @classmethod
    def of(cls, pixels: Array, camera: Camera, side: int) -> "Appearance":
        pyramid = Pyramid.within(side, pixels, camera)
        points, descriptors = find_features(pyramid[0])
        pitch_px = camera.lens.focal_px / pyramid[0].lens.focal_px
        return cls(
            camera.lens.size, (points + 0.5) * pitch_px - 0.5, descriptors, pitch_px, coarse_detail(pyramid)
        )


def coarse_detail(pyramid: Pyramid) -> Array:
    detail = local_contrast(pyramid.level_within(tuning.COARSE_SIDE), 3)
    return cv2.GaussianBlur(detail, (0, 0), 0.8)


def correlation(ours: Array, theirs: Array, places: Array) -> float:
    """Of two coarse details over their overlap. `places` (rows, cols, 2) are our cells among theirs."""
    other = cv2.remap(theirs, places.astype(np.float32), None, cv2.INTER_LINEAR)
    ours = ours * (other != 0)
    return float((ours * other).sum() / (np.linalg.norm(ours) * np.linalg.norm(other * (ours != 0)) + 1e-6))
