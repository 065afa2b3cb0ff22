"""A frame's stray light: its own light spread by the lens's halo, glare from what it clips, and a veil.

Only the halo belongs to the camera. How much light a clipped area hides, and what falls on the lens from
outside the frame, are found for each frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.normal import Normal
from lightsweep.processing.calibration.blind.residuals import Residuals
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.terms import Term
from lightsweep.processing.model.thumbnail import WHITE, Thumbnail
from lightsweep.processing.radiometry.flare import Halo, at_centres
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.photometry import Photometry

GROUPS = 4
"""A frame's clipped areas fall into so many groups by place, each with its own strength."""

GLARE_SIGMA = 1.0
"""Of the light that a group hides, as a mean over the frame. A window's is below white."""

FIRST_VEIL_SIGMA = 0.01
"""Of white, until the veils have been seen."""

_COLUMNS = 40  # of the grid: the narrowest halo is one cell wide
_RADII = np.geomspace(0.01, 1.5, 24)  # frame widths: from within a cell to past the far corner
_CORES = (0.03, 0.08, 0.22)  # frame widths: mixtures of these halos make any fall-off up to the third power
_HALOS = (
    Halo(tuple(_RADII), (1.0,) * len(_RADII)),
    *(Halo(tuple(_RADII), tuple((1 + (_RADII / c) ** 2) ** -1.5 / (2 * np.pi * c * c))) for c in _CORES),
)
_SHARE_SIGMA = 0.02  # of the light, in each of them: clean lenses scatter 1% and dusty ones 5%
_LEAST_SHARE = 2e-4  # keeps a shape for the glare, should every share come out 0
KNOWN_SIGMA = 0.1  # a halo that was measured changes by about so much with dust and aperture
_LEAST_VEIL_SIGMA = 2e-5  # of white: about one level of 16 bits, and it keeps the precision finite
_NARROWEST_VEIL = 3.0  # times the residual: a narrower prior would hold the veils at 0 before they show
_HUE_SIGMA = 0.3  # a clipped area looks white, but may be sky or a warm lamp
_STRAY_SIGMA = 0.07  # the typical share of a reading that is stray
_OVERDRAWN = 1.5  # times the light: more than the error of a true estimate
_VEIL_GREYNESS = 0.9  # the correlation between the channels of a veil


@dataclass(frozen=True, eq=False)
class Sources:
    """What scatters in one frame, on a coarse grid that spans it. White is 1."""

    light: Array  # (rows, cols, channels)
    groups: Array  # (rows, cols, GROUPS): where light is hidden; each has a mean of 1, or is empty
    colours: Array  # (GROUPS, channels)
    passed: Array  # (rows, cols, 1 or channels): the share of the stray light that a mask behind it lets by

    @classmethod
    def of(cls, thumbnail: Thumbnail, table: Array, clip_level: float, behind: Mask | None) -> "Sources":
        """`table` is a response's, (channels, any length). A mask may lie `behind` what scatters."""
        steps = (thumbnail.values * np.float32((table.shape[1] - 1) / WHITE) + 0.5).astype(np.intp)
        light = np.stack([row[steps[..., c]] for c, row in enumerate(table)], -1).clip(0, dtype=np.float32)
        clipped = (thumbnail.peaks >= clip_level * WHITE).astype(np.float32)
        hidden = cv2.blur(clipped, (5, 5)) * clipped * light.mean(-1) ** 2  # most lies deep inside an area
        size = _COLUMNS, max(round(_COLUMNS * thumbnail.size[1] / thumbnail.size[0]), 2)
        coarse, hidden, tinted = (
            np.atleast_3d(cv2.resize(plane, size, interpolation=cv2.INTER_AREA))
            for plane in (light, hidden, light * hidden[..., None])
        )
        members = _grouped(hidden[..., 0])
        colours = np.tensordot(members, tinted, ((0, 1), (0, 1))) + 1e-20
        groups = members * hidden
        passed = np.exp((behind or Mask.clear()).log_image(*size))
        return cls(
            coarse / passed,
            groups / (groups.mean((0, 1)) + 1e-20),
            colours / colours.mean(1, keepdims=True),
            passed,
        )

    @classmethod
    def seen_through(cls, thumbnail: Thumbnail, photometry: Photometry) -> "Sources":
        behind = photometry.mask if photometry.flare and photometry.flare.masked else None
        return cls.of(thumbnail, photometry.light, photometry.response.clip_level, behind)

    def scattered(self, halo: Halo) -> tuple[Array, Array]:
        """The halo of the light that was seen, (rows, cols, channels); and of each group, (..., GROUPS)."""
        used, glare = self.groups.any((0, 1)), np.zeros_like(self.groups)
        spread = halo.scattered(np.concatenate([self.light, self.groups[..., used]], -1))
        glare[..., used] = spread[..., self.light.shape[2] :]
        return spread[..., : self.light.shape[2]] * self.passed, glare * self.passed.mean(-1, keepdims=True)

    def stray(self, halo: Halo, glare: Array, hue: Array, veil: Array) -> Array:
        """(rows, cols, channels), from each group's `glare`, and each channel's `hue` and `veil`."""
        whole = self.light + (self.groups * glare) @ (self.colours * (1 + hue))
        stray: Array = ((halo.scattered(whole.astype(np.float32)) + veil) * self.passed).astype(np.float32)
        return stray


def hue_precision(channels: int) -> Array:
    """The prior on a glare's colour. Its sum over the channels is held at 0: that is the glare's strength."""
    precision: Array = np.eye(channels) / _HUE_SIGMA**2 + 1e4
    return precision


def veil_precision(sigma: float, channels: int) -> Array:
    """The prior on a frame's veil in each channel, which is nearly grey. `sigma` is a share of white."""
    covariance = _VEIL_GREYNESS + (1 - _VEIL_GREYNESS) * np.eye(channels)
    precision: Array = np.linalg.inv(covariance) / max(sigma, _LEAST_VEIL_SIGMA) ** 2
    return precision


def _grouped(hidden: Array) -> Array:
    """(rows, cols, GROUPS) of 0 and 1: weighted k-means, begun from cells that lie far apart."""
    members, cells = np.zeros((*hidden.shape, GROUPS), np.float32), np.argwhere(hidden > 0)
    if not len(cells):
        return members
    weights = hidden[hidden > 0]
    centres = cells[[weights.argmax()]].astype(float)
    while len(centres) < GROUPS:
        apart = ((cells[:, None] - centres) ** 2).sum(-1).min(1)
        if apart.max() < (_COLUMNS * _CORES[1]) ** 2:  # their halos could not be told apart
            break
        centres = np.vstack([centres, cells[(apart * weights**0.25).argmax()]])
    for _ in range(3):
        nearest = ((cells[:, None] - centres) ** 2).sum(-1).argmin(1)
        shares = (nearest == np.arange(len(centres))[:, None]) * weights + 1e-20
        centres = shares @ cells / shares.sum(1, keepdims=True)
    members[cells[:, 0], cells[:, 1], nearest] = 1
    return members


class StrayModel:
    """The terms of a pan's stray light at its samples. They add to light, where the others add to its log."""

    def __init__(self, samples: Samples, sources: Sequence[Sources], known: Halo | None) -> None:
        self.sources, self._samples, self._known = sources, samples, known
        self._halos = (known,) if known else _HALOS
        self._seen = np.zeros((len(samples.value), len(self._halos)))
        self._hidden = np.zeros((*self._seen.shape, GROUPS))
        self._passed = at_centres(sources[0].passed, samples.share).mean(-1)
        for number, ours in enumerate(sources):
            rows = np.flatnonzero(samples.keyframe == number)
            channel, channels = samples.channel[rows], ours.light.shape[2]
            spread = np.concatenate([part for halo in self._halos for part in ours.scattered(halo)], -1)
            read = at_centres(spread, samples.share[rows]).reshape(
                len(rows), len(self._halos), channels + GROUPS
            )
            self._seen[rows] = read[np.arange(len(rows)), :, channel]
            self._hidden[rows] = read[..., channels:] * ours.colours.T[channel, None]

    def terms(self, parameters: dict[str, Array], fit: Residuals) -> dict[str, Term]:
        """Halo and glare multiply each other, so each is linearised at the other's present value."""
        keyframe, count = self._samples.keyframe, len(self.sources)
        glare = parameters.get("glare", np.zeros(count * GROUPS))
        channel, channels = self._samples.channel, self.sources[0].light.shape[2]
        own = (channels * keyframe + channel)[:, None]
        tinted = 1 + parameters.get("hue", np.zeros(count * channels))[own]
        hidden = np.einsum("nhg,ng->nh", self._hidden, glare.reshape(count, GROUPS)[keyframe])
        sigmas = np.full(len(self._halos), KNOWN_SIGMA if self._known else _SHARE_SIGMA)
        halo, shares = Term.dense(self._seen + hidden * tinted, sigmas), self._shares(parameters)
        columns = GROUPS * keyframe[:, None] + np.arange(GROUPS)
        by_group = np.einsum("nhg,h->ng", self._hidden, shares) * tinted
        veils = parameters.get("veil", np.full(1, FIRST_VEIL_SIGMA))
        veil_sigma = max(
            np.sqrt(np.mean(veils**2)), _NARROWEST_VEIL * fit.sigma * np.median(fit.light / self._passed)
        )
        return {
            "hue": Term(own, (hidden @ shares)[:, None], np.kron(np.eye(count), hue_precision(channels))),
            "halo": replace(halo, mean=float(bool(self._known)), positive=True),
            "glare": Term(columns, by_group, np.diag(1 / (GLARE_SIGMA**2 + 4 * glare**2)), positive=True),
            "veil": veil_term(self._samples, count, channels, float(veil_sigma)).scaled(self._passed),
        }

    def grids(self, parameters: dict[str, Array]) -> list[Array]:
        """Each keyframe's stray light."""
        own = (parameters[name].reshape(len(self.sources), -1) for name in ("glare", "hue", "veil"))
        halo = self.halo(parameters)
        return [ours.stray(halo, *amounts) for ours, *amounts in zip(self.sources, *own, strict=True)]

    def overdrawn(self, parameters: dict[str, Array]) -> float:
        """The share of the frames that would have clearly more stray light than all that they show."""
        pairs = zip(self.grids(parameters), self.sources, strict=True)
        return float(
            np.mean(
                [grid > _OVERDRAWN * ours.light * ours.passed + _LEAST_VEIL_SIGMA for grid, ours in pairs]
            )
        )

    def glare_after(self, before: dict[str, Array], after: dict[str, Array]) -> Array:
        """The glare that throws as much light as a step meant it to, now that the halo has changed too."""
        was, ratio = before.get("glare", 0.0), self._shares(before).sum() / self._shares(after).sum()
        glare: Array = np.maximum(was + (after["glare"] - was) * ratio, 0)
        return glare

    def halo(self, parameters: dict[str, Array]) -> Halo:
        density = self._shares(parameters) @ np.array([halo.density for halo in self._halos])
        return Halo(tuple(map(float, self._halos[0].radii)), tuple(density.tolist()))

    def _shares(self, parameters: dict[str, Array]) -> Array:
        first = np.full(len(self._halos), 1.0 if self._known else _SHARE_SIGMA / 4)
        shares: Array = parameters.get("halo", first) + _LEAST_SHARE
        return shares


def least_stray_prior(terms: dict[str, Term], glare: Array, light: Array) -> Normal:
    """A prior that asks for the least stray light, since what is the same in every frame cannot be seen.

    It is on the share of each reading's `light` that the halo and glare terms give, linearised at `glare`.
    """
    shares = {name: terms[name].scaled(1 / light) for name in ("halo", "glare")}
    target = shares["glare"](glare)
    rows = np.hstack([term.matrix() for term in shares.values()]).astype(np.float32)
    weight, edge = 1 / (_STRAY_SIGMA**2 * len(light)), len(terms["halo"].prior)
    matrix, vector = weight * rows.T @ rows, weight * target @ rows
    parts = {"halo": slice(edge), "glare": slice(edge, None)}
    return Normal(matrix, vector, 0.0, 0 * matrix, 0 * vector, np.zeros(len(vector), bool), parts)


def veil_term(samples: Samples, count: int, channels: int, sigma: float) -> Term:
    """Each keyframe's veil in each channel. Their mean would pass for the response's toe, so is held low."""
    columns = (channels * samples.keyframe + samples.channel)[:, None]
    return Term(
        columns, np.ones(columns.shape), np.kron(np.eye(count) + 100 / count, veil_precision(sigma, channels))
    )
