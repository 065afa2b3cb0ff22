"""The shift between two pictures, by phase correlation (Kuglin and Hines 1975)."""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array


def phase_correlate(fixed: Array, moving: Array, *, taper: float) -> tuple[Array, float]:
    """The (x, y) shift in pixels that takes `fixed` to `moving`, and the peak's height, at most 1.

    Both are (rows, cols) float32 detail of zero mean; only the corner that they share is used. `taper` is
    the power of a Hann window: 0 keeps the borders, where far shifts overlap; 1 suits small shifts.
    """
    rows, cols = np.minimum(fixed.shape, moving.shape).tolist()
    window = np.outer(np.hanning(rows), np.hanning(cols)).astype(np.float32) ** (taper / 2)
    shift, peak = cv2.phaseCorrelate(fixed[:rows, :cols] * window, moving[:rows, :cols] * window)
    return np.array(shift), peak
