"""Aimone's manifold mosaic (section 5): each frame gives only the strip through its middle.

He cuts the strips; we fade them, on the same canvas as any other mosaic, so neighbouring strips are
averaged and leave no seam.
"""

import numpy as np

from lightsweep.processing.arrays import Array

_MIDDLE_WIDTH = 0.12  # of a frame
_NODES = 257
_MOST_DOUBT = 1e7


def middle_doubt(shape: tuple[int, ...], travel: Array) -> Array:
    """A gentler form, for a pan with parallax: each place comes mostly from the frames centred on it.

    `travel` is how much of the camera's path ran across the frame and down it, the larger being 1.
    """
    across, down = (np.linspace(-0.5, 0.5, n) * share for n, share in zip(shape[::-1], travel, strict=True))
    doubt = (1 + (across**2 + down[:, None] ** 2) / _MIDDLE_WIDTH**2) ** 2
    return np.asarray(doubt, np.float32)


def strip_doubt(axis: int, half_width: float, open_sides: tuple[bool, bool]) -> Array:
    """A grid of factors on a frame's variance, for travel along x (axis 0) or y.

    `half_width` is a share of the frame. An open side, low or high, is an end of the mosaic and is kept.
    """
    away = np.linspace(-0.5, 0.5, _NODES)
    away = away.clip(0 if open_sides[0] else -1, 0 if open_sides[1] else 1)
    doubt = np.minimum((1 + (away / half_width) ** 2 / 2) ** 4, _MOST_DOUBT).astype(np.float32)
    return np.ascontiguousarray(doubt[None] if axis == 0 else doubt[:, None])
