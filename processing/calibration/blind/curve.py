"""A family of log inverse responses that all rise, with sRGB at its origin.

The parameters are the logs of a rising spline's steps against sRGB's. Litvinov and Schechner solve for
every grey level and do not force a rise.
"""

from functools import cache

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.spline import RisingSpline, roughness
from lightsweep.processing.radiometry.response import curve_named

KNOTS = 20
SIZE = KNOTS - 1
MID_TONES = np.array([0.3, 0.75])
"""The pixel values between which the curve is made to rise as sRGB does, if nothing else settles it."""

_SPLINE = RisingSpline(KNOTS, toe=0.004, crowding=0.5)  # below one grey level, log light falls no further
_BEND_SIGMA, _SLOPE_SIGMA, _SIZE_SIGMA = 0.15, 0.35, 1.5  # loose enough for film's toes and shoulders
_FINE = np.linspace(0, 1, 513) ** 2


def prior() -> Array:
    bends, slopes = roughness(SIZE, 2) / _BEND_SIGMA**2, roughness(SIZE, 1) / _SLOPE_SIGMA**2
    return bends + slopes + np.eye(SIZE) / _SIZE_SIGMA**2


def coefficients(parameters: Array) -> Array:
    """(KNOTS,), such that white gives about 0."""
    return _SPLINE.coefficients(_srgb_steps(), parameters)


def jacobian(parameters: Array) -> Array:
    """(KNOTS, SIZE), of `coefficients`."""
    return _SPLINE.jacobian(_srgb_steps(), parameters)


def tabulated(parameters: Array) -> tuple[Array, Array]:
    """Pixel values and the log of their light, finely enough to interpolate.

    The upper mid-tone has sRGB's light. White would be a poor anchor, since it is hardly ever read.
    """
    return _FINE, _fine_weights() @ coefficients(parameters) + np.log(curve_named("srgb")(MID_TONES[1]))


def dense_weights_at(values: Array) -> Array:
    """(n, KNOTS): the effect of each coefficient on `tabulated`."""
    weights: Array = _SPLINE.weights(values) - _SPLINE.weights(MID_TONES[1:])
    return weights


@cache
def _fine_weights() -> Array:
    return dense_weights_at(_FINE)


@cache
def _srgb_steps() -> Array:
    return _SPLINE.steps_of(lambda values: np.log(curve_named("srgb")(values)), above=_SPLINE.toe / 2)
