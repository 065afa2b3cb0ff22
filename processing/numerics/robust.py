"""Robust statistics: Cauchy's loss, and a standard deviation that outliers do not move."""

from typing import Any

import numpy as np

from lightsweep.processing.arrays import Array

CAUCHY_SIGMAS = 2.4
"""The width of Cauchy's loss in standard deviations, at which it is 95% efficient on normal errors."""

MAD_TO_SIGMA = 1.4826
"""A normal distribution's standard deviation over its median absolute deviation."""


def cauchy_weight(squared: Any, width: float = CAUCHY_SIGMAS) -> Any:
    """The weight that iteratively reweighted least squares gives a residual under Cauchy's loss.

    `squared` is the residual's square, a number or an array, and `width` is in the residual's unit.
    """
    return 1 / (1 + squared / (width * width))


def cauchy_loss(squared: Array, width: float = CAUCHY_SIGMAS) -> float:
    """The summed loss whose weights those are. For small residuals it is their sum of squares."""
    return float(width**2 * np.log1p(squared / width**2).sum())


def robust_sigma(residuals: Array) -> float:
    """The standard deviation about 0, from the median absolute residual; NaN if there are none."""
    return float(MAD_TO_SIGMA * np.median(np.abs(residuals))) if np.size(residuals) else float("nan")
