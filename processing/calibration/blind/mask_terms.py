"""The terms that make up the log mask: vignetting, a filter, and what is left over."""

from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.angle import LEAST_FILTER
from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.terms import PINNED, Term
from lightsweep.processing.numerics.spline import basis, local_basis, roughness

MASK_PARTS = ("radial", "shading", "filter", "shape", "bow", "field", "tint")
"""Each is a method of `Places`."""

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


def mask_terms(
    samples: Samples, known: Known, angle: float, parameters: dict[str, Array], *, turn: bool, field: bool
) -> dict[str, Term]:
    """The parts that these readings could show; `turn` and `field` only if asked. `angle` is the filter's."""
    places = Places(samples.share, samples.channel, known.size, angle, known.sparse)
    terms = {"radial": places.radial()}
    if known.tiles:
        terms["shading"] = places.shading()
    if known.sparse:
        if known.filter_stops or (known.filter_stops is None and not known.tiles):
            terms["filter"] = places.filter()
        return terms
    if known.filter_stops != 0:
        terms |= {"filter": places.filter(), "shape": places.shape(), "bow": places.bow()}
        if turn:
            so_far = filter_profile(parameters)
            terms["turn"] = places.turn(so_far if np.ptp(so_far) > LEAST_FILTER else None)
    if field:
        terms["field"] = places.field()
    if known.channels == 3:
        terms["tint"] = places.tint()
    return terms


def other_vignettings(samples: Samples, known: Known, camera: Array) -> Term:
    """Three radial parameters for each camera but the first. `camera` is each reading's."""
    values, count = np.zeros((len(samples.value), 3)), max(known.cameras)
    for number in range(1, count + 1):
        radial = other_vignetting(known, number, samples.share[camera == number])
        values[camera == number] = radial.values
    columns = 3 * np.maximum(camera - 1, 0)[:, None] + np.arange(3)
    return Term(columns, values, np.kron(np.eye(count), radial.prior))


def other_vignetting(known: Known, number: int, share: Array) -> Term:
    """Of the camera of that number, at (n, 2) shares of its frame."""
    size = known.thumbnails[list(known.cameras).index(number)].size
    return Places(share, np.ones(len(share), int), size, 0.0, sparse=True).radial()


def filter_profile(parameters: dict[str, Array]) -> Array:
    """The spline's coefficients for the whole filter."""
    ramp = parameters.get("filter", 0) * (np.arange(_KNOTS) - 1) / (_KNOTS - 3)
    profile: Array = ramp + parameters.get("shape", 0) + parameters.get("bow", 0)
    return profile


@dataclass(frozen=True, eq=False)
class Places:
    """Points of a frame. Each method gives one term of the log mask at them."""

    share: Array  # (n, 2), from 0 to 1 across the frame
    channel: Array  # (n,)
    size: tuple[int, int]
    angle: float  # of the filter's direction, in radians from the x axis
    sparse: bool = False  # only the frame's margins were compared

    def radial(self) -> Term:
        """Vignetting, as an even polynomial in the radius."""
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
        """The odd part, about the filter's middle, of its departure from that ramp."""
        return self._departure(-1)

    def bow(self) -> Term:
        """The even part, as when its edge is off the middle. Along the travel this is like vignetting."""
        return self._departure(1)

    def _departure(self, mirror: int) -> Term:
        ends, unlike = basis(np.array([0.0, 1.0]), _KNOTS), np.eye(_KNOTS) - mirror * np.eye(_KNOTS)[::-1]
        prior = roughness(_KNOTS) / _SHAPE_BEND_SIGMA**2 + np.eye(_KNOTS) / _SHAPE_SIGMA**2
        return Term(*local_basis(self._turned()[0] + 0.5, _KNOTS), prior + PINNED * (ends.T @ ends + unlike))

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
