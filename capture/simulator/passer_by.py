"""Someone who walks through the view, against the pan, in the middle third of it."""

import math

import cv2
import numpy as np

from lightsweep.capture.simulator.arrays import Array

_COAT, _TROUSERS, _SKIN = (42.0, 7.0, 5.0), (3.0, 5.0, 11.0), (60.0, 36.0, 25.0)
_ENDLESS_FRAMES = 480  # in a run with no end, they come round again this often


def draw_passer_by(light: Array, index: int, frames: int | None) -> None:
    progress = 3 * (index / (frames or _ENDLESS_FRAMES) % 1) - 1
    if not 0 <= progress <= 1:
        return
    height, width, channels = light.shape
    stride = 0.07 * math.sin(40 * progress)
    limbs = (  # from, to and thickness, in heights of the frame
        ((0, 0.66), (stride, 0.98), 0.055, _TROUSERS),
        ((0, 0.66), (-stride, 0.98), 0.055, _TROUSERS),
        ((0, 0.45), (0, 0.64), 0.13, _COAT),
        ((0, 0.44), (1.3 * stride, 0.66), 0.04, _COAT),
        ((0, 0.31), (0, 0.33), 0.085, _SKIN),
    )
    middle = np.array([(1.15 - 1.3 * progress) * width, 0])
    for start, end, thickness, radiance in limbs:
        ends = np.rint(middle + height * np.array([start, end])).astype(int).tolist()
        paint = radiance if channels == 3 else (sum(radiance) / 3,)
        cv2.line(light, ends[0], ends[1], paint, max(round(thickness * height), 1))
