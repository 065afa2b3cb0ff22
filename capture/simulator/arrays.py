"""Arrays, and the random textures that scenes are made of. Images are `[row, col]`; points are `(x, y)`."""

from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

LUMA = np.array([0.2126, 0.7152, 0.0722], np.float32)


def colour(code: str) -> Array:
    """Linear RGB from `rrggbb`, as a painter would pick it."""
    return (np.frombuffer(bytes.fromhex(code), np.uint8).astype(np.float32) / 255) ** 2.2


def smoothstep(low: float, high: float, value: Array) -> Array:
    share = np.clip((value - low) / (high - low), 0, 1)
    eased: Array = share * share * (3 - 2 * share)
    return eased


def fractal(seed: int, shape: tuple[int, ...], cells: tuple[float, float], keep: float = 0.6) -> Array:
    """Cloudy float32 noise of about unit deviation, the same picture at any `shape`.

    `cells` counts the coarsest blobs across and down. Each octave is `keep` times as strong as the last.
    """
    height, width = shape[:2]
    across, down = cells
    total: Array = np.zeros((2, 2), np.float32)
    strength = (1 - keep**2) ** 0.5
    for octave in range(12):
        size = (int(across * 2**octave) + 2, int(down * 2**octave) + 2)
        if octave and (size[0] > width or size[1] > height):
            break
        fresh = np.random.default_rng([seed, octave]).random(size[::-1], np.float32) - np.float32(0.5)
        total = cv2.resize(total, size, interpolation=cv2.INTER_CUBIC) + np.float32(4 * strength) * fresh
        strength *= keep
    return cv2.resize(total, (width, height), interpolation=cv2.INTER_CUBIC)


def sample(image: Array, x: Array, y: Array) -> Array:
    """(..., channels), bilinearly, at float32 pixel positions of any shape. Edges repeat."""
    shape = x.shape
    if x.ndim != 2 or max(shape) > 30_000:  # OpenCV wants a picture's shape
        rows = (x.size // 1024 + 1, 1024)
        x, y = np.resize(x, rows), np.resize(y, rows)
    values = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return values.reshape(x.size, -1)[: int(np.prod(shape))].reshape(*shape, image.shape[2])
