"""A family of log inverse responses that all rise, with sRGB at its origin.

The parameters are the logs of a rising spline's steps against sRGB's. Litvinov and Schechner solve for
every grey level and do not force a rise. Frames leave the exponent open, so every curve is scaled to rise
as sRGB does between two mid-tones.
"""

from functools import cache

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.spline import RisingSpline, roughness
from lightsweep.processing.radiometry.response import curve_named

SIZE = 19
MID_TONES = np.array([0.3, 0.75])

VALUES = np.linspace(0, 1, 513) ** 2
"""The pixel values at which curves are tabulated, finely enough to interpolate."""

LOG_GREY = float(np.log(curve_named("srgb")(np.array(0.5))))
"""The solver's log light at mid-scale. White would be a poor anchor, since it is hardly ever read."""

_GREY = np.searchsorted(VALUES, 0.5)
_SPLINE = RisingSpline(SIZE + 1, toe=0.004, crowding=0.5)  # below one grey level, log light falls no further
_BEND_SIGMA, _SLOPE_SIGMA, _SIZE_SIGMA = 0.15, 0.35, 1.5  # loose enough for film's toes and shoulders
_RISE = float(np.diff(np.log(curve_named("srgb")(MID_TONES)))[0])


def precision() -> Array:
    bends, slopes = roughness(SIZE, 2) / _BEND_SIGMA**2, roughness(SIZE, 1) / _SLOPE_SIGMA**2
    return bends + slopes + np.eye(SIZE) / _SIZE_SIGMA**2


def exponent_slopes() -> Array:
    """(SIZE,): how a channel's log exponent, which is that of its mid-tones' rise, follows its departure."""
    _, rise, steps = _tables()
    return np.asarray(rise @ _SPLINE.jacobian(steps, np.zeros(SIZE)) / _RISE)


def tabulated(shared: Array, own: Array | float = 0.0) -> tuple[Array, Array, Array]:
    """Log light at `VALUES`, over that of mid-scale; and its two (values, SIZE) Jacobians.

    A channel has its `own` departure from the `shared` parameters, which alone set the scale.
    All meet at white.
    """
    weights, rise, steps = _tables()
    scale = _RISE / (rise @ _SPLINE.coefficients(steps, shared))
    logs, slopes = (
        scale * weights @ part(steps, shared + own) for part in (_SPLINE.coefficients, _SPLINE.jacobian)
    )
    shared_slopes = _SPLINE.jacobian(steps, shared)
    logs = logs - scale * weights[_GREY] @ _SPLINE.coefficients(steps, shared)
    return (
        logs,
        slopes
        - scale * weights[_GREY] @ shared_slopes
        - np.outer(logs * scale / _RISE, rise @ shared_slopes),
        slopes,
    )


@cache
def _tables() -> tuple[Array, Array, Array]:
    """The spline's weights at `VALUES` less white's; those of the mid-tones' rise; and sRGB's steps."""
    steps = _SPLINE.steps_of(lambda values: np.log(curve_named("srgb")(values)), above=_SPLINE.toe / 2)
    weights = _SPLINE.weights(VALUES)
    return weights - weights[-1], np.diff(_SPLINE.weights(MID_TONES), axis=0)[0], steps
