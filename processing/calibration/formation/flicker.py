"""Flicker: bands of one frequency, with their own strength and phase in each keyframe."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.formation.observations import Observations
from lightsweep.processing.calibration.formation.term import Effect, Term
from lightsweep.processing.model.camera import Camera, View
from lightsweep.processing.numerics.blocks import Block, Price, Values
from lightsweep.processing.radiometry.flicker import WAVES, Flicker
from lightsweep.processing.runtime.lazy import lazy

_WAVE_SIGMAS = np.array([0.3, 0.3, 0.06, 0.06])  # of log light: a lamp swings mostly at the fundamental
_CYCLES = np.arange(0.2, 12, 0.05)  # a frame: 100 Hz over a readout of 10 to 100 ms, and a margin each side
_PEAK_WIDTH = 26  # of those steps: the window's first null, with some to spare
_BINS = 96  # along the frame: eight for each period of the finest bands
_LEAST_KEYFRAMES = 4  # the periodogram of fewer has peaks by chance
_LEAST_SHARE = 0.15  # of the misfit, above the spectrum beside it: shading and parallax have no such peak
_RETUNE_SIGMA = 0.1  # cycles: twice the search's step
_PRICE = Price(8, 0.6)


class FlickerTerm(Term):
    """The frequency is sought in the misfit so far, and `retune` is a small change in it."""

    def frame_blocks(self, values: Values) -> dict[str, Block]:
        frames, price = self.context.frames, self.known.doubted(_PRICE)
        block = replace(Block.independent(np.tile(_WAVE_SIGMAS, frames), price), frames=frames)
        return {"flicker": block} if self._found else {}

    def camera_blocks(self, values: Values) -> dict[str, Block]:
        return {"retune": Block(np.eye(1) / _RETUNE_SIGMA**2)} if "flicker" in self.context.values else {}

    def apply(self, signal: Array, values: Values) -> Effect:
        if not (flicker := self._flicker(values)):
            return Effect(signal)
        along, amounts = self.at.share[:, flicker.axis], values.get("flicker", np.zeros((1, WAVES)))
        waves, ours = flicker.waves(along), amounts.take(self.at.keyframe, 0, mode="clip")

        def retune() -> Array:
            slope = (waves[:, ::2] * ours[:, 1::2] - waves[:, 1::2] * ours[:, ::2]) @ (1, 2)
            return np.asarray(2 * np.pi * (along - 0.5) * slope)[:, None]

        jacobians: dict[str, Callable[[], Array]] = {"flicker": lambda: waves, "retune": retune}
        return Effect(signal + (waves * ours).sum(1), 1.0, jacobians)

    def into_camera(self, camera: Camera, values: Values) -> Camera:
        return camera.with_photometry(flicker=self._flicker(values) if "flicker" in values else None)

    def into_view(self, view: View, number: int, values: Values) -> View:
        if "flicker" not in values or not (flicker := self._flicker(values)):
            return view
        amounts = values["flicker"][number]  # stray light flickers with its source
        stray = None if view.stray is None else flicker.banded(view.stray, amounts)
        return replace(view, stray=stray).shaded(flicker.bands(amounts))

    def _flicker(self, values: Values) -> Flicker | None:
        retune = values.get("retune", [0])[0] - self.context.values.get("retune", [0])[0]
        return self._found and replace(self._found, cycles=self._found.cycles + float(retune))

    @lazy
    def _found(self) -> Flicker | None:
        context = self.context
        if context.misfit is None or self.known.sparse or context.frames < _LEAST_KEYFRAMES:
            return context.camera.photometry.flicker
        return context.camera.photometry.flicker or _search(self.at, *context.misfit)


def _search(at: Observations, residuals: Array, weights: Array) -> Flicker | None:
    """The peak of the keyframes' summed periodograms, along rows and along columns, if one stands out."""
    count, peaks = at.keyframe.max() + 1, []
    totals = np.bincount(at.keyframe, weights, count)[:, None] + 1e-30
    waves = np.exp(2j * np.pi * np.outer((np.arange(_BINS) + 0.5) / _BINS, _CYCLES))
    for axis in (0, 1):
        bins = at.keyframe * _BINS + (at.share[:, axis] * _BINS).astype(int).clip(0, _BINS - 1)
        sums = np.bincount(bins, weights * residuals, count * _BINS).reshape(count, _BINS)
        power = (2 * np.abs(sums @ waves) ** 2 / totals).sum(0) / (weights @ residuals**2 + 1e-30)
        beside = np.maximum(power[: -2 * _PEAK_WIDTH], power[2 * _PEAK_WIDTH :])
        best = int(power[_PEAK_WIDTH:-_PEAK_WIDTH].argmax())
        peaks.append((power[best + _PEAK_WIDTH] - beside[best], axis, float(_CYCLES[best + _PEAK_WIDTH])))
    share, axis, cycles = max(peaks)
    return Flicker(axis, cycles) if share > _LEAST_SHARE else None
