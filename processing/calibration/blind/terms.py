"""Linear terms of a calibration, each with its Gaussian prior; and those that make up the log mask."""

from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.normal import Normal, centred_products
from lightsweep.processing.numerics.spline import basis, local_basis, roughness

_KNOTS = 32  # of a filter's shape: a soft edge is a tenth of a frame wide
_FIELD = (6, 8)  # knots down and across: enough for a smudge
_RADIAL_SIGMAS = np.array([0.7, 0.4, 0.25])  # of r², r⁴ and r⁶, where r is 1 in the corner: about a stop
_SPARSE_RADIAL_SIGMAS = np.array([0.35, 0.06, 0.02])  # from the margins alone, the middle must not run wild
_SHADING_SIGMAS = np.array([0.2, 0.2, 0.05, 0.05])  # a few tenths of a stop from side to side
_RAMP_SIGMA = 30.0  # any filter
_SHAPE_SIGMA, _SHAPE_BEND_SIGMA = 5.0, 0.15  # loose enough for an occluder's edge
_FIELD_SIGMA, _FIELD_BEND_SIGMA = 0.5, 0.2  # under a stop, and smooth
_TINT_SIGMA = 0.3  # dense filters differ between channels by a few tenths of a stop
_TURN_SIGMA = 2.0  # any angle, or a ramp of three stops


@dataclass(frozen=True, eq=False)
class Term:
    """Row n is `values[n] @ parameters[columns[n]]`."""

    columns: Array
    values: Array
    prior: Array  # (size, size) precision
    mean: Array | float = 0.0
    positive: bool = False

    @classmethod
    def dense(cls, values: Array, sigmas: Array) -> "Term":
        return cls(np.broadcast_to(np.arange(len(sigmas)), values.shape), values, np.diag(sigmas**-2.0))

    def __call__(self, parameters: Array) -> Array:
        rows: Array = np.einsum("nk,nk->n", self.values, parameters[self.columns])
        return rows

    def scaled(self, factors: Array) -> "Term":
        return replace(self, values=self.values * factors[:, None])

    def matrix(self) -> Array:
        dense = np.zeros((len(self.values), len(self.prior)))
        np.put_along_axis(dense, self.columns, self.values, 1)
        return dense


def normal_equations(terms: dict[str, Term], target: Array, weights: Array, starts: Array) -> Normal:
    """Of the terms' sum against the target, with a free offset for each run of rows between `starts`."""
    edges = np.cumsum([0, *(len(term.prior) for term in terms.values())]).tolist()
    columns = [term.columns + first for term, first in zip(terms.values(), edges, strict=False)]
    products = centred_products(
        np.hstack([*columns, np.full((len(target), 1), edges[-1])], dtype=np.int64),
        np.hstack([*(term.values for term in terms.values()), target[:, None]]),
        weights,
        starts,
        edges[-1] + 1,
    )
    parts = {name: slice(*edges[n : n + 2]) for n, name in enumerate(terms)}
    prior, mean, positive = np.zeros((edges[-1],) * 2), np.zeros(edges[-1]), np.zeros(edges[-1], bool)
    for term, part in zip(terms.values(), parts.values(), strict=True):
        prior[part, part], mean[part], positive[part] = term.prior, term.mean, term.positive
    return Normal(
        products[:-1, :-1], products[:-1, -1], products[-1, -1], prior, prior @ mean, positive, parts
    )


def filter_profile(parameters: dict[str, Array]) -> Array:
    """The spline's coefficients for the whole filter."""
    ramp = parameters.get("filter", 0) * (np.arange(_KNOTS) - 1) / (_KNOTS - 3)
    profile: Array = ramp + parameters.get("shape", 0) + parameters.get("bow", 0)
    return profile


@dataclass(frozen=True, eq=False)
class Places:
    """Points of a frame, as the terms want them."""

    share: Array  # (n, 2)
    channel: Array
    size: tuple[int, int]
    angle: float  # of the filter's direction, from the x axis

    sparse: bool = False  # only the frame's margins were compared

    def radial(self) -> Term:
        sigmas = _SPARSE_RADIAL_SIGMAS if self.sparse else _RADIAL_SIGMAS
        return Term.dense(self._radius2()[:, None] ** (1, 2, 3), sigmas)

    def shading(self) -> Term:
        """The rest of a quadratic: a lamp that is off the axis."""
        x, y = (2 * self.share - 1).T
        return Term.dense(np.column_stack([x, y, x * y, x * x - y * y]), _SHADING_SIGMAS)

    def filter(self) -> Term:
        """An even ramp. Its parameter is the whole filter's rise from end to end."""
        return Term.dense(self._turned()[0][:, None], np.array([_RAMP_SIGMA]))

    def shape(self) -> Term:
        """How the filter departs from that ramp, in opposite ways on the two sides of its middle."""
        return self._departure(-1)

    def bow(self) -> Term:
        """And in the same way, as when its edge is off the middle.

        Along the travel this is like vignetting.
        """
        return self._departure(1)

    def _departure(self, mirror: int) -> Term:
        ends, unlike = basis(np.array([0.0, 1.0]), _KNOTS), np.eye(_KNOTS) - mirror * np.eye(_KNOTS)[::-1]
        prior = roughness(_KNOTS) / _SHAPE_BEND_SIGMA**2 + np.eye(_KNOTS) / _SHAPE_SIGMA**2
        return Term(*local_basis(self._turned()[0] + 0.5, _KNOTS), prior + 1e8 * (ends.T @ ends + unlike))

    def turn(self, profile: Array | None) -> Term:
        """What a small turn of the filter adds. With no filter yet, a ramp at right angles to it."""
        along, across = self._turned()
        if profile is not None:
            slopes = np.diff(profile) * (_KNOTS - 3)
            across = across * np.interp((along + 0.5) * (_KNOTS - 3) + 0.5, range(len(slopes)), slopes)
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
