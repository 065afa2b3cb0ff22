"""Turns a stored picture upright."""

from typing import Any

import cv2
from numpy.typing import NDArray

_TURNS = {3: cv2.ROTATE_180, 6: cv2.ROTATE_90_CLOCKWISE, 8: cv2.ROTATE_90_COUNTERCLOCKWISE}
_MIRRORED = {2: 1, 4: 3, 5: 8, 7: 6}  # what is left to do after a flip from left to right


def upright(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    """(height, width, channels) in and out. `orientation` is EXIF's, 1 to 8; others change nothing."""
    channels = pixels.shape[2]
    if orientation in _MIRRORED:
        pixels, orientation = cv2.flip(pixels, 1), _MIRRORED[orientation]
    if orientation in _TURNS:
        pixels = cv2.rotate(pixels, _TURNS[orientation])
    return pixels.reshape(*pixels.shape[:2], channels)


def orientation_of_matrix(a: float, b: float, c: float, d: float) -> int:
    """The nearest orientation to a video's display matrix, which shows (x, y) at (ax + cy, bx + dy)."""
    if abs(a) >= abs(b):
        return {(True, True): 1, (False, True): 2, (False, False): 3, (True, False): 4}[a >= 0, d >= 0]
    return {(True, True): 5, (True, False): 6, (False, False): 7, (False, True): 8}[b >= 0, c >= 0]
