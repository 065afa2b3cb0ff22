"""A family of log inverse responses that all rise, with sRGB at its origin.

The curve is a spline whose coefficients climb by positive steps; the parameters are the logs of those
steps against sRGB's. Litvinov and Schechner solve for every grey level and do not force a rise.
"""

from functools import cache

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.spline import basis, local_basis, roughness
from lightsweep.processing.radiometry.response import curve_named

KNOTS = 20
SIZE = KNOTS - 1
MID_TONES = np.array([0.3, 0.75])
"""The pixel values between which the curve is made to rise as sRGB does, if nothing else settles it."""

_TOE = 0.004  # below about one grey level the log of light is taken to fall no further
_BEND_SIGMA, _SLOPE_SIGMA, _SIZE_SIGMA = 0.15, 0.35, 1.5  # loose enough for film's toes and shoulders
_FINE = np.linspace(0, 1, 513) ** 2


def prior() -> Array:
    bends, slopes = roughness(SIZE, 2) / _BEND_SIGMA**2, roughness(SIZE, 1) / _SLOPE_SIGMA**2
    return bends + slopes + np.eye(SIZE) / _SIZE_SIGMA**2


def coefficients(parameters: Array) -> Array:
    """(KNOTS,), such that white gives about 0."""
    climbed: Array = _BELOW @ (_srgb_steps() * np.exp(parameters))
    return climbed


def jacobian(parameters: Array) -> Array:
    """(KNOTS, SIZE), of `coefficients`."""
    slopes: Array = _BELOW * (_srgb_steps() * np.exp(parameters))
    return slopes


def weights_at(values: Array) -> tuple[Array, Array]:
    """Which coefficients bear on each pixel value, and how much."""
    return local_basis(_position(values), KNOTS)


def dense_weights_at(values: Array) -> Array:
    return basis(_position(values), KNOTS)


def tabulated(parameters: Array) -> tuple[Array, Array]:
    """Pixel values and the log of their light, finely enough to interpolate."""
    return _FINE, _fine_weights() @ coefficients(parameters)


_BELOW = -np.triu(np.ones((KNOTS, SIZE)))


def _position(values: Array) -> Array:
    """Knots crowd towards black, where the logarithm is steep."""
    position: Array = (values + np.log1p(values / _TOE) / np.log1p(1 / _TOE)) / 2
    return position


@cache
def _fine_weights() -> Array:
    return dense_weights_at(_FINE)


@cache
def _srgb_steps() -> Array:
    values = _FINE[_FINE > _TOE / 2]
    weights = dense_weights_at(values)
    wanted = weights.T @ np.log(curve_named("srgb")(values))
    return np.diff(np.linalg.solve(weights.T @ weights + 1e-5 * roughness(KNOTS), wanted))
