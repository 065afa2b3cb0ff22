"""One channel's inverse response: the integral of a positive spline, so that it must rise."""

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.patches import Span
from lightsweep.processing.numerics.spline import basis, roughness

COEFFICIENTS = 26
_TOE = 0.015  # as a share of the span: below about this, a power law gives way to a straight line
_BEND = 0.08  # the expected second difference of log slope between neighbouring coefficients


class CurveFamily:
    """Parameters are the spline's coefficients of log slope, then the light at `anchor`."""

    def __init__(self, white: int, span: Span, black: float | None) -> None:
        self.white, self.pinned = white, black is not None
        start = span.floor if black is None else black
        near_black = np.minimum(start + np.geomspace(1, white, 256), white)
        self.nodes = np.unique(np.rint([*np.linspace(0, white, 256), *near_black]))
        share = np.clip((self.nodes - start) / max(span.ceiling - start, 1), 0, 1)
        # Knots crowd toward black, where every gamma-like curve bends most.
        self.place = 0.6 * share + 0.4 * np.log1p(share / _TOE) / np.log1p(1 / _TOE)
        self.basis = basis(self.place, COEFFICIENTS)
        self._share = share
        self._anchor = self.histograms(np.array([[start]])).toarray()[0]

        self.penalty = np.zeros((COEFFICIENTS + 1,) * 2)
        self.penalty[:-1, :-1] = (
            roughness(COEFFICIENTS) / _BEND**2 + 1.0
        )  # the constant pins their sum: the scale
        self.penalty[-1, -1] = 1.0

    def power_law(self, gamma: float) -> Array:
        coefficients = np.linalg.lstsq(self.basis, (gamma - 1) * np.log(self._share + _TOE))[0]
        return np.append(coefficients - coefficients.mean(), 0.0)

    def slope(self, parameters: Array) -> Array:
        """Light a level, at each node."""
        slope: Array = np.exp(self.basis @ parameters[:-1]) / self.white
        return slope

    def light(self, parameters: Array) -> Array:
        return self._integral(self.slope(parameters)[:, None])[:, 0] + (0 if self.pinned else parameters[-1])

    def light_jacobian(self, parameters: Array) -> Array:
        """(nodes, parameters)."""
        by_coefficient = self._integral(self.slope(parameters)[:, None] * self.basis)
        return np.column_stack([by_coefficient, np.full(len(self.nodes), float(not self.pinned))])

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

    def _integral(self, slopes: Array) -> Array:
        steps = (slopes[1:] + slopes[:-1]) / 2 * np.diff(self.nodes)[:, None]
        from_zero = np.vstack([np.zeros_like(steps[:1]), np.cumsum(steps, 0)])
        from_anchor: Array = from_zero - self._anchor @ from_zero
        return from_anchor
