"""The parts of the log mask. Each is linear in its parameters, and has a Gaussian prior about zero."""

from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.spline import local_basis, roughness

FILTER_KNOTS = 32
_FIELD = (6, 8)
_RADIAL_SIGMAS = np.array([0.7, 0.4, 0.25])  # of r², r⁴ and r⁶, where r is 1 in the corner
_FILTER_BEND_SIGMA = 0.15
_FIELD_SIGMA, _FIELD_BEND_SIGMA = 0.5, 0.2
_TINT_SIGMA = 0.3
_TURN_SIGMA = 2.0


@dataclass(frozen=True, eq=False)
class Term:
    """Row n is `values[n] @ parameters[columns[n]]`."""

    columns: Array
    values: Array
    prior: Array  # (size, size) precision

    @classmethod
    def dense(cls, values: Array, sigmas: Array) -> "Term":
        return cls(np.broadcast_to(np.arange(len(sigmas)), values.shape), values, np.diag(sigmas**-2.0))

    def __call__(self, parameters: Array) -> Array:
        rows: Array = np.einsum("nk,nk->n", self.values, parameters[self.columns])
        return rows

    def matrix(self) -> Array:
        dense = np.zeros((len(self.values), len(self.prior)))
        np.put_along_axis(dense, self.columns, self.values, 1)
        return dense


@dataclass(frozen=True, eq=False)
class Places:
    """Points of a frame, as the terms want them."""

    share: Array  # (n, 2)
    channel: Array
    size: tuple[int, int]
    angle: float  # of the filter's direction, from the x axis

    def radial(self) -> Term:
        return Term.dense(self._radius2()[:, None] ** (1, 2, 3), _RADIAL_SIGMAS)

    def filter(self) -> Term:
        prior = roughness(FILTER_KNOTS) / _FILTER_BEND_SIGMA**2 + np.eye(FILTER_KNOTS) / 30**2
        return Term(*local_basis(self._turned()[0] + 0.5, FILTER_KNOTS), prior)

    def turn(self, filter_parameters: Array | None) -> Term:
        """What a small turn of the filter adds. With no filter yet, a ramp at right angles to it."""
        along, across = self._turned()
        if filter_parameters is not None:
            slopes = np.diff(filter_parameters) * (FILTER_KNOTS - 3)
            across = across * np.interp((along + 0.5) * (FILTER_KNOTS - 3) + 0.5, range(len(slopes)), slopes)
        return Term.dense(across[:, None], np.array([_TURN_SIGMA]))

    def field(self) -> Term:
        """Any smooth function of both coordinates, less its overall slope."""
        rows, columns = _FIELD
        (j, down), (i, across) = local_basis(self.share[:, 1], rows), local_basis(self.share[:, 0], columns)
        bends = np.kron(roughness(rows), np.eye(columns)) + np.kron(np.eye(rows), roughness(columns))
        y, x = (np.indices(_FIELD).reshape(2, -1).T / (rows - 1, columns - 1) - 0.5).T
        ramps = np.outer(x, x) + np.outer(y, y)  # a ramp is a filter's to explain, or a drift's
        return Term(
            (j[:, :, None] * columns + i[:, None]).reshape(-1, 16),
            (down[:, :, None] * across[:, None]).reshape(-1, 16),
            1e4 * ramps + bends / _FIELD_BEND_SIGMA**2 + np.eye(rows * columns) / _FIELD_SIGMA**2,
        )

    def tint(self) -> Term:
        """How red's and blue's masks differ from green's: no dense filter is quite neutral."""
        along = self._turned()[0]
        shapes = np.column_stack([along, along**2, along**3, self._radius2()]) * (self.channel != 1)[:, None]
        return Term(np.arange(4) + 4 * (self.channel[:, None] // 2), shapes, np.eye(8) / _TINT_SIGMA**2)

    def _radius2(self) -> Array:
        size = np.array(self.size)
        squares: Array = ((2 * self.share - 1) ** 2 @ size**2) / (size @ size)
        return squares

    def _turned(self) -> tuple[Array, Array]:
        """Along and across the filter, from the centre, where its length is 1."""
        x, y = ((self.share - 0.5) * self.size).T
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        length = self.size[0] * abs(cos) + self.size[1] * abs(sin)
        return (x * cos + y * sin) / length, (y * cos - x * sin) / length
