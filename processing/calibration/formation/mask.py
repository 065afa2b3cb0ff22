"""The mask: a lens's vignetting, which is radial and mild until the frames insist, and any filter."""

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.formation.known import REFUTING
from lightsweep.processing.calibration.formation.mask_shapes import (
    Places,
    departure_precision,
    field_precision,
)
from lightsweep.processing.calibration.formation.term import Covariance, Effect, Term
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.numerics.blocks import Block, Price, Values
from lightsweep.processing.radiometry.mask import Mask, shares_of_whole
from lightsweep.processing.radiometry.response import EXPONENT_SIGMA
from lightsweep.processing.runtime.lazy import lazy

SPARSE_SIGMAS = [0.35, 0.06, 0.02]
"""Of r², r⁴ and r⁶, where only margins overlap: the middle must not run wild."""

_MILD_SIGMAS, _HEAVY_SIGMAS = [0.1, 0.03, 0.01], [0.7, 0.4, 0.25]  # a corrected lens, and about a stop
_SHADING_SIGMAS = [0.2, 0.2, 0.05, 0.05]  # a few tenths of a stop from side to side
_RAMP_SIGMA = 10.0  # any filter
_SCENERY = 0.7  # log light: how far the scene itself may tilt the mean frame
_TURN_SIGMA = 0.7  # radians: any angle
_TINT_SIGMAS = [0.15, 0.3, 0.3] * 2  # red's and blue's share of the density, and their parabolas
_COLOUR_SHADING_SIGMA = 0.3  # in the corner: an infrared filter's edge shifts with the angle
PLAINLY_A_FILTER = 0.3  # log light: no lens is so lopsided, so it is a filter whose ramp is in question
_GRID, _STEPS_GRID = (97, 65), (193, 129)  # columns and rows: two for each knot of a filter
_SIGMA_GRID = (25, 17)  # uncertainty varies slowly

# The freer a part is, the more of a real frame's other faults it can take up.
_LIKELY, _RARE, _VERY_RARE = Price(4, 0.15), Price(8, 0.6), Price(12, 8.0)
_TINT = Price(24, 1.0)  # likewise, against a drift of white balance
_SEEN_FILTER = Price(4, 0)
_FILTER = Price(30, 0.5)  # auto-exposure may well follow one pan's travel, but hardly by such odds


class MaskTerm(Term):
    """A mask that is known is scaled by one plus the response's `power`, which tells its exponent."""

    def camera_blocks(self, values: Values) -> dict[str, Block]:
        known = self.known
        if known.mask is None:
            return self._lens_blocks() | self._filter_blocks(values)
        if known.mask_error is not None:
            return {}
        departures = self._lens_blocks() | self._filter_blocks({})
        return {
            name: replace(block, price=REFUTING, mean=0.0)
            for name, block in departures.items()
            if name in ("heavy vignetting", "ramp", "shape", "field")
        }

    def apply(self, signal: Array, values: Values) -> Effect:
        log, jacobians = (
            self._places.log_mask(values, self._given_rise) if values.keys() & self._plain[1] else self._plain
        )
        if self.known.mask:
            log = log + self._known * (1 + values.get("power", 0.0))
            jacobians = jacobians | {"power": lambda: self._known[:, None]}
        if not any(self.known.cameras):
            return Effect(signal + log, 1.0, jacobians)
        ours = np.equal(self.known.cameras, 0)[self.at.keyframe]
        masked = {name: lambda own=own: own() * ours[:, None] for name, own in jacobians.items()}
        return Effect(signal + log * ours, 1.0, masked)

    def into_camera(self, camera: Camera, values: Values) -> Camera:
        shape = _STEPS_GRID if "steps" in values else _GRID
        channels = (0, 1, 2) if values.keys() & {"tint", "colour shading"} else (1,)
        if (mask := self.known.mask) is None:
            log = np.column_stack(
                [self._grid(shape, c).log_mask(values, self._given_rise)[0] for c in channels]
            )
            grid = (log - log[log.mean(-1).argmax()]).reshape(*shape[::-1], -1)
            mask = Mask(grid, np.zeros(grid.shape[:2]))
        return camera.with_photometry(mask=mask)

    def with_sigma(self, camera: Camera, values: Values, covariance: Covariance) -> Camera:
        """An overall factor means nothing, so it is measured against the surer half of the frame."""
        if self.known.mask:
            return camera
        mask, jacobians = (
            camera.photometry.mask,
            self._grid(_SIGMA_GRID, 1).log_mask(values, self._given_rise)[1],
        )
        names = [name for name in jacobians if name in values]
        effects, between = np.hstack([jacobians[name]() for name in names]), covariance(names)

        def sigma(about: Array | slice) -> Array:
            centred = effects - effects[about].mean(0)
            return np.asarray(np.sqrt(np.maximum((centred @ between * centred).sum(1), 1e-12)))

        overall = sigma(slice(None))
        grid = sigma(overall <= np.median(overall)).reshape(_SIGMA_GRID[::-1])
        return camera.with_photometry(mask=replace(mask, sigma=cv2.resize(grid, mask.sigma.shape[::-1])))

    def _lens_blocks(self) -> dict[str, Block]:
        known, blocks = self.known, {"vignetting": Block.independent(SPARSE_SIGMAS)}
        if not known.sparse:
            blocks["vignetting"] = Block.independent(_MILD_SIGMAS)
            blocks["heavy vignetting"] = Block.independent(_HEAVY_SIGMAS, self.known.doubted(_LIKELY))
            blocks["field"] = Block(field_precision(), self.known.doubted(_VERY_RARE), logarithmic=True)
            if self.context.channels == 3:
                blocks["colour shading"] = Block.independent(
                    [_COLOUR_SHADING_SIGMA] * 2, self.known.doubted(_LIKELY)
                )
        return blocks | ({"shading": Block.independent(_SHADING_SIGMAS)} if known.tiles else {})

    def _filter_blocks(self, values: Values) -> dict[str, Block]:
        known, given = self.known, self._given_rise
        if known.sparse and known.tiles and not known.filter_stops:
            return {}
        blocks = {"ramp": self._ramp_block(values)}
        if known.sparse:
            return blocks
        there = bool(given) or np.abs(values.get("ramp", 0)).max() > PLAINLY_A_FILTER
        prices = (
            {"shape": _LIKELY, "bow": _RARE, "steps": _RARE}
            if there
            else {"shape": _VERY_RARE, "bow": _VERY_RARE}
        )
        for name, price in prices.items():
            precision = departure_precision(name, self.context.camera.lens.size, known.pan_axis)
            blocks[name] = Block(
                precision,
                REFUTING if known.filter_stops == 0 else self.known.doubted(price),
                logarithmic=True,
            )
        if there or "shape" in values:
            blocks["turn"] = Block(np.eye(1) / _TURN_SIGMA**2, _RARE)
        if there and self.context.channels == 3:
            blocks["tint"] = Block(
                np.diag(np.power(_TINT_SIGMAS, -2)), self.known.doubted(_TINT), rival="balance"
            )
        return blocks

    def _ramp_block(self, values: Values) -> Block:
        """On an open pan an even ramp and a steady drift of exposure look alike: only priors part them."""
        given, precision = self._given_rise, np.eye(1) / _RAMP_SIGMA**2
        if given and not self.context.exponent_settled:
            return Block(np.eye(1) / (EXPONENT_SIGMA * given) ** 2, mean=given, logarithmic=True)
        if given or self.known.filter_stops == 0:
            return Block(precision, REFUTING, mean=given, logarithmic=True, rival="exposure")
        known = self.known
        price = _SEEN_FILTER if known.looks_filtered else known.doubted(_FILTER)
        if not (known.constant_exposure or known.reported):
            precision = np.eye(1) / min(np.hypot(known.seen_ramp, _SCENERY), _RAMP_SIGMA) ** 2
        plain = self.context.reviewed and np.abs(values.get("shape", 0)).max() > PLAINLY_A_FILTER
        return Block(precision, None if plain else price, logarithmic=True, rival="exposure")

    @lazy
    def _given_rise(self) -> float:
        """Its direction is that of the mask so far; so it is 0 until a first guess has been made."""
        if self.known.mask or not self.known.filter_stops:
            return 0.0
        step = np.eye(2)[self.known.pan_axis] / 2
        low, high = self.context.camera.photometry.mask.log_at(0.5 + np.array([-step, step])).mean(-1)
        return float(np.sign(high - low) * self.known.filter_stops * np.log(2))

    @lazy
    def _plain(self) -> tuple[Array, dict[str, Callable[[], Array]]]:
        """With none of its blocks, as in each frame's own fit."""
        return self._places.log_mask({}, self._given_rise)

    @lazy
    def _share(self) -> Array:
        """Where on the mask each reading lies, as `Camera.for_size` has it."""
        whole, sizes = self.context.camera.lens.size, [small.size for small in self.known.thumbnails]
        if set(sizes) <= {whole}:
            return self.at.share
        return shares_of_whole(self.at.share, np.array(sizes)[self.at.keyframe], whole)

    @lazy
    def _places(self) -> Places:
        return Places(self._share, self.at.channel, self.context.camera.lens.size, self.known.pan_axis)

    @lazy
    def _known(self) -> Array:
        assert self.known.mask is not None
        logs = self.known.mask.log_at(self._share)
        return np.asarray(logs[np.arange(len(logs)), self.at.channel % logs.shape[1]])

    def _grid(self, shape: tuple[int, int], channel: int) -> Places:
        return Places.grid(shape, channel, self.context.camera.lens.size, self.known.pan_axis)
