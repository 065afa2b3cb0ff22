"""A first focal length, from homographies alone (Aimone, section 2.3)."""

import numpy as np

from lightsweep.processing.arrays import Array

_SEARCH = np.geomspace(0.2, 20, 60)  # in frame widths: from 136 degrees across to 3


def focal_from_homographies(homographies: Array, width: int) -> float:
    """The focal length that makes (n, 3, 3) homographies of centred pixels most like rotations.

    The error is Eq. 47. Aimone takes the median of each pair's own minimum; we minimise the sum of
    the errors' roots, which is as robust and lets pairs that barely moved say little.
    """
    focal = _SEARCH * width
    scale = np.stack([focal, focal, np.ones_like(focal)], -1)[:, None]
    singular = np.linalg.svd(homographies * scale[..., None, :] / scale[..., None], compute_uv=False)
    error = 3 - singular.sum(-1) ** 2 / (singular**2).sum(-1)
    return float(focal[np.sqrt(np.maximum(error, 0)).sum(-1).argmin()])
