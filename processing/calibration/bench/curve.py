"""One channel's inverse response as a rising spline, tabulated at the pixel values that a fit reads."""

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.patches import ValueRange
from lightsweep.processing.numerics.spline import RisingSpline, roughness

_SPLINE = RisingSpline(knots=27, toe=0.015, crowding=0.4)  # more knots fit measured curves no better
_STEPS = _SPLINE.knots - 1
_BEND = 0.08  # the expected second difference of log slope between neighbouring knots


class CurveFamily:
    """Parameters are the spline's log steps against a straight line's, then the light at the darkest value.

    The spline spans the values that were seen, and goes on straight beyond them. Light, unlike its
    logarithm, may be negative, as it is below a black level. A known `black` pins the last parameter.
    """

    def __init__(self, white: int, used: ValueRange, black: float | None) -> None:
        self.white, self.pinned = white, black is not None
        start = used.floor if black is None else black
        near_black = np.minimum(start + np.geomspace(1, white, 256), white)
        self.nodes = np.unique(np.rint([*np.linspace(0, white, 256), *near_black]))
        span = max(used.ceiling - start, 1)
        share = (self.nodes - start) / span
        self.place = _SPLINE.position(share.clip(0, 1))
        weights = _SPLINE.extended_weights(share)
        self._weights = weights - self.histograms(np.array([[start]])) @ weights
        self._straight = _SPLINE.steps_of(lambda share: share) * span / white

        self.penalty = np.eye(_STEPS + 1)
        self.penalty[:-1, :-1] = roughness(_STEPS) / _BEND**2 + 1.0  # the 1 pins their sum: the scale

    def power_law(self, gamma: float) -> Array:
        log = np.log(_SPLINE.steps_of(lambda share: (share + _SPLINE.toe) ** gamma) / self._straight)
        return np.append(log - log.mean(), 0.0)

    def slope(self, parameters: Array) -> Array:
        """Light a level, at each node."""
        return np.asarray(np.gradient(self.light(parameters), self.nodes)).clip(1e-15)

    def light(self, parameters: Array) -> Array:
        """(nodes,)."""
        light: Array = self._weights @ _SPLINE.coefficients(self._straight, parameters[:-1])
        return light + (0 if self.pinned else parameters[-1])

    def light_jacobian(self, parameters: Array) -> Array:
        """(nodes, parameters)."""
        by_step = self._weights @ _SPLINE.jacobian(self._straight, parameters[:-1])
        return np.column_stack([by_step, np.full(len(self.nodes), float(not self.pinned))])

    def table(self, at_nodes: Array) -> Array:
        """The same curve at every pixel value."""
        return np.asarray(PchipInterpolator(self.nodes, at_nodes)(np.arange(self.white + 1)))

    def histograms(self, values: Array) -> sparse.csr_array:
        """The matrix that takes a curve at the nodes to its mean over each row of `values`."""
        rows, pixels = values.shape
        at = np.interp(values, self.nodes, np.arange(len(self.nodes)))
        lower = np.minimum(at.astype(np.int32), len(self.nodes) - 2)
        weights = np.hstack([lower + 1 - at, at - lower]) / pixels
        columns = np.hstack([lower, lower + 1])
        matrix = sparse.csr_array(
            (weights.ravel(), columns.ravel(), np.arange(rows + 1) * 2 * pixels), (rows, len(self.nodes))
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix
