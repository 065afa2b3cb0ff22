"""The response, from log light to pixel value: a curve that the channels share, and their departures."""

from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.formation import curve
from lightsweep.processing.calibration.formation.known import REFUTING
from lightsweep.processing.calibration.formation.term import Covariance, Effect, Term
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.numerics.blocks import Block, Price, Values
from lightsweep.processing.radiometry.response import Response
from lightsweep.processing.runtime.lazy import lazy

_POWER_SIGMA = 1.0  # wide, so that reports alone decide it
_LEAST_KNOWN_RANGE = 0.2  # log units of known exposure and mask, from which the exponent may be told
_PAST_ERROR = 10.0  # how far exposures must outweigh a guessed mask's error to tell it
_COLOUR_SHARE = 0.3  # how much less the channels' curves differ from each other than from sRGB
# Frames cannot tell a channel's exponent from a coloured mask. Lenses often have that, and digital cameras
# hardly ever give a channel a contrast of its own.
_COLOUR_EXPONENT_SIGMA = 0.03
_PRICE = Price(0, 0.5)
_COLOUR_PRICE = Price(8, 0.8)
_CRUSHED = 0.25  # of the light at the toe: a line that ends lower is taken to end at zero
_LEAST_LIGHT = 1e-7  # for the values below a known black
_APART = 100.0  # log light between the channels' tables, so that one search serves all
_SRGB_SLOPES = curve.tabulated(np.zeros(curve.SIZE))[1]  # they serve to test any known curve


class ResponseTerm(Term):
    """`power` is a factor, less 1, on the logs that are known: that is linear, where the exponent is not.

    A known response has the same blocks, at the price of refuting it.
    """

    def camera_blocks(self, values: Values) -> dict[str, Block]:
        if self.known.response_stands:
            return {}
        price = REFUTING if self.known.response else None
        blocks = {
            "curve": Block(
                curve.precision(), price or (_PRICE if self.known.reported else self.known.doubted(_PRICE))
            )
        }
        if self._tells_power:
            blocks["power"] = Block(np.eye(1) / _POWER_SIGMA**2, price)
        if self.context.channels == 3 and not self.known.response:
            exponent = curve.exponent_slopes() / _COLOUR_EXPONENT_SIGMA
            precision = curve.precision() / _COLOUR_SHARE**2 + np.outer(exponent, exponent)
            blocks["colour"] = Block(np.kron(np.eye(2), precision), _COLOUR_PRICE)
        return blocks

    def apply(self, signal: Array, values: Values) -> Effect:
        """Past either end a curve goes straight on."""
        logs, shared, own = self._tables(values)
        count, row = len(curve.VALUES), self.at.channel % len(logs)
        flat = (logs + _APART * np.arange(len(logs))[:, None]).ravel()
        found = np.searchsorted(flat, signal.clip(-_APART / 3, _APART / 3) + _APART * row) - 1
        node = (found - count * row).clip(0, count - 2)
        at, logs = node + count * row, logs.ravel()
        rise = logs[at + 1] - logs[at]
        past, step = (signal - logs[at]) / rise, np.diff(curve.VALUES)[node]
        slope = step / rise

        def against(tables: Array) -> Array:
            table = np.broadcast_to(tables, (len(logs) // count, count, curve.SIZE)).reshape(-1, curve.SIZE)
            return np.asarray(
                table.take(at, 0) * (slope * (past - 1))[:, None]
                - table.take(at + 1, 0) * (slope * past)[:, None]
            )

        def colour() -> Array:
            rows = against(own)
            return np.hstack([rows * (self.at.channel == channel)[:, None] for channel in (0, 2)])

        return Effect(
            curve.VALUES[node] + past * step, slope, {"curve": lambda: against(shared), "colour": colour}
        )

    def log_light(self, values: Values) -> Array:
        """Of each reading's own value."""
        logs = self._tables(values)[0]
        return np.choose(
            self.at.channel % len(logs), [np.interp(self.at.value, curve.VALUES, row) for row in logs]
        )

    def into_camera(self, camera: Camera, values: Values) -> Camera:
        clip_level = camera.photometry.response.clip_level
        if self.known.response:
            return camera.with_photometry(response=self.known.response.clipping_at(clip_level))
        levels = np.linspace(0, 1, 2**camera.photometry.bits)
        inverse = np.exp([np.interp(levels, curve.VALUES, row - row[-1]) for row in self._tables(values)[0]])
        # The toe is too dark to have been read: light goes straight on, to zero unless blacks are crushed.
        toe = len(levels) // 128
        black = np.maximum(2 * inverse[:, toe] - inverse[:, 2 * toe], 0)
        black[black < _CRUSHED * inverse[:, toe]] = 0
        inverse[:, :toe] = np.linspace(black, inverse[:, toe], toe, endpoint=False).T
        return camera.with_photometry(response=Response(inverse, clip_level))

    def with_sigma(self, camera: Camera, values: Values, covariance: Covariance) -> Camera:
        """Against the light of mid-scale."""
        if self.known.response:
            return camera
        response, slopes = (
            camera.photometry.response,
            self._tables({"curve": values.get("curve", np.zeros(curve.SIZE))})[1][0],
        )
        sigma = np.sqrt(np.maximum((slopes @ covariance(["curve"]) * slopes).sum(1), 1e-12))
        sigma = np.interp(np.linspace(0, 1, response.inverse.shape[1]), curve.VALUES, sigma)
        return camera.with_photometry(
            response=replace(response, sigma=np.tile(sigma, (len(response.inverse), 1)))
        )

    def _tables(self, values: Values) -> tuple[Array, Array, Array]:
        """As `curve.tabulated`, in one row or one for each channel."""
        if self.known.response and "curve" not in values:
            return self._known, _SRGB_SLOPES, _SRGB_SLOPES
        departures = np.insert(values["colour"].reshape(2, -1), 1, 0, 0) if "colour" in values else [0.0]
        rows = (curve.tabulated(values.get("curve", np.zeros(curve.SIZE)), own) for own in departures)
        logs, shared, own = (self.context.exponent * np.array(part) for part in zip(*rows, strict=True))
        return logs + curve.LOG_GREY, shared, own

    @lazy
    def _known(self) -> Array:
        """Made to rise strictly, so that it has an inverse."""
        assert self.known.response is not None
        inverse = self.known.response.inverse
        rows = inverse if len(inverse) == self.context.channels else inverse.mean(0, keepdims=True)
        light = np.array([np.interp(curve.VALUES, np.linspace(0, 1, len(row)), row) for row in rows])
        return np.asarray(
            np.log(np.maximum.accumulate(light.clip(0), 1) + _LEAST_LIGHT) + 1e-3 * (curve.VALUES - 1)
        )

    @property
    def _tells_power(self) -> bool:
        """Whether what is known spans enough light to tell the exponent."""
        known, exposures = self.known, np.ptp(self.known.log_exposure)
        if known.mask_error is not None:
            return bool(exposures > max(_LEAST_KNOWN_RANGE, _PAST_ERROR * known.mask_error))
        return bool(exposures + (np.ptp(known.mask.log) if known.mask else 0) > _LEAST_KNOWN_RANGE)
