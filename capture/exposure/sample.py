"""A frame as exposure control sees it: a small grey picture, and how long after the last change it came."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np
import simplejpeg
from numpy.typing import NDArray

from lightsweep.stream.frame import Frame, JpegFrame

THUMBNAIL_WIDTH = 160  # enough to see a pan of a tenth of a pixel of this size


@dataclass(frozen=True, eq=False)
class Sample:
    frame: Frame | JpegFrame
    age: int  # 1 for the first frame captured after the last change was written, and 0 before that
    steady: bool  # the last change has certainly arrived

    @property
    def is_linear(self) -> bool:
        return isinstance(self.frame, Frame) and self.frame.transfer == "linear"

    @cached_property
    def grey(self) -> NDArray[np.float32] | None:
        """Made only when asked for, as an MJPEG frame must be decoded."""
        return thumbnail(self.frame)


def thumbnail(frame: Frame | JpegFrame) -> NDArray[np.float32] | None:
    """(rows, at most `THUMBNAIL_WIDTH`) pixel values, where white is 1. None for a corrupt JPEG."""
    pixels: NDArray[Any]
    if isinstance(frame, Frame):
        step = max(1, frame.pixels.shape[1] // (2 * THUMBNAIL_WIDTH))
        pixels, white = frame.pixels[::step, ::step, frame.pixels.shape[2] // 2], 2**frame.bits - 1  # green
    else:
        try:
            pixels = simplejpeg.decode_jpeg(frame.data, "GRAY", min_width=THUMBNAIL_WIDTH, strict=False)
        except ValueError:
            return None
        pixels, white = pixels[..., 0], 255
    grey: NDArray[np.float32] = np.divide(pixels, white, dtype=np.float32)
    height, width = grey.shape
    if width <= THUMBNAIL_WIDTH:
        return grey
    size = THUMBNAIL_WIDTH, max(1, round(height * THUMBNAIL_WIDTH / width))
    return np.asarray(cv2.resize(grey, size, interpolation=cv2.INTER_AREA), np.float32)
