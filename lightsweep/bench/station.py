"""A camera on the bench: waits for its picture to settle, and drives its exposure."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lightsweep.bench.bursts import MOST_FRAMES, Burst, burst_length, check_same_format
from lightsweep.processing.calibration.bench.steadiness import Steadiness
from lightsweep.processing.calibration.bench.thumbnails import outshines, thumbnail_of
from lightsweep.processing.errors import UnusableInputError
from lightsweep.stream.control import CameraControl
from lightsweep.stream.errors import BadSourceError, StreamError
from lightsweep.stream.frame import Frame

Step = Literal["arrange", "dark", "a", "b", "ab", "scene", "flat", "cap", "spot", "hide"]

HOLD_S = 0.6
"""How long a picture must stay as it is. A lamp that is still warming up shows within this."""

FLICKER = (
    "flicker: the light swings from frame to frame; use lamps on batteries, "
    "or an exposure of 10000 us on 50 Hz mains and 8333 us on 60 Hz"
)
_RESTLESS = "the picture will not settle; look for something that moves, or a lamp that flickers slowly"
_RESTLESS_NS = 10e9  # longer than a person takes to move a lamp
_MOST_STALE_FRAMES = 90  # three seconds: a camera that has not confirmed a setting by then never will
_METERING_STEPS = 8  # of up to four stops each
_METERED = 0.06  # log pixel value: near enough to the aim
_CLIPPED = 0.97  # of white: a value above this says nothing of how much too bright the picture is


@dataclass(frozen=True)
class Cue:
    """A line for the person at the bench. One with a `step` asks them to do something."""

    text: str
    step: Step | None = None


@dataclass(frozen=True)
class Aim:
    """An exposure at which this quantile of the picture has this share of white."""

    quantile: float
    value: float


class Station:
    """Frames, the camera's controls, and a way to prompt a person. `control` is None for a recording."""

    def __init__(
        self,
        frames: Iterable[Frame],
        control: CameraControl | None,
        guide: Callable[[Cue], None],
        *,
        hold_s: float = HOLD_S,
    ) -> None:
        self.frames, self.control, self.hold_s = iter(frames), control, hold_s
        self.exposure_us: float | None = None  # once locked; None if it cannot be set
        self._guide, self._said = guide, ""
        self._first: Frame | None = None

    def tell(self, text: str, step: Step | None = None) -> None:
        """Shows a line, unless it repeats the last."""
        if text != self._said:
            self._said = text
            self._guide(Cue(text, step))

    def next_frame(self) -> Frame:
        for frame in self.frames:
            return frame
        raise _ended()

    def steady_bursts(self, *, patience: float = 1.0, flicker_ends: bool = False) -> Iterator[Burst]:
        """The last few frames, again and again for as long as they are steady."""
        steadiness = Steadiness(self.hold_s * patience)
        recent: deque[Frame] = deque(maxlen=MOST_FRAMES)
        steady_ns, flickering = None, 0
        for frame in self.frames:
            check_same_format(frame, self._first or frame)
            self._first, steady_ns = self._first or frame, steady_ns or frame.time_ns
            if recent and _setting(frame) != _setting(recent[-1]):
                steadiness = Steadiness(self.hold_s * patience)
            recent.append(frame)
            light = steadiness.add(thumbnail_of(frame.pixels, frame.bits), frame.time_ns)
            flickering = flickering + 1 if light == "flickering" else 0
            if light == "steady":
                steady_ns = frame.time_ns
                settled = len(steadiness) * 3 // 4  # the first frames may hold the tail of a switch
                yield Burst(tuple(recent)[-min(settled, burst_length(frame)) :], steadiness.thumbnail)
            elif flickering > len(steadiness):
                if flicker_ends:
                    raise UnusableInputError(FLICKER)
                self.tell(FLICKER)
            elif frame.time_ns - steady_ns > _RESTLESS_NS and self._said != FLICKER:
                self.tell(_RESTLESS)

    def wait(self, objection: Callable[[Burst], str | None], *, patience: float = 1.0) -> Burst:
        """The first steady burst for which `objection` gives None.

        Otherwise that gives the reason to show, or "" to wait in silence. `patience` multiplies `hold_s`.
        """
        for burst in self.steady_bursts(patience=patience):
            if (reason := objection(burst)) is None:
                return burst
            if reason:
                self.tell(reason)
        raise _ended()

    def take(self, *, flicker_ends: bool = False) -> Burst:
        for burst in self.steady_bursts(flicker_ends=flicker_ends):
            return burst
        raise _ended()

    def lock(self) -> None:
        assert self.control
        status = self.control.lock().exposure
        if status and status.not_locked:
            self.tell(f"the camera would not lock {', '.join(status.not_locked)}; that must not change")
        self.exposure_us = status.exposure_us if status and status.mode == "locked" else None
        if self.exposure_us:
            self._skip_stale()

    def expose(self, wanted_us: float) -> bool:
        """Goes as near as the camera's range allows. False if that is no change."""
        before = self.exposure_us
        if self.control is None or before is None:
            return False
        for share in (1, 1 / 2, 1 / 4, 1 / 8):
            try:
                status = self.control.set(exposure_us=before * (wanted_us / before) ** share).exposure
            except BadSourceError:
                continue
            self.exposure_us = status.exposure_us if status and status.exposure_us else before
            self._skip_stale()
            break
        return not math.isclose(self.exposure_us or before, before, rel_tol=0.01)

    def meter(self, aim: Aim, burst: Burst, *, flicker_ends: bool = False) -> Burst:
        """Steps toward the aim from the picture in `burst`, learning the response's slope as it goes."""
        gamma, value = 2.0, level_at(burst, aim.quantile)
        for _ in range(_METERING_STEPS):
            if self.exposure_us is None or abs(math.log(value / aim.value)) < _METERED:
                break
            before_us = self.exposure_us
            factor = 0.3 if value > _CLIPPED else min(max((aim.value / value) ** gamma, 1 / 16), 16)
            if not self.expose(before_us * factor):
                break
            burst = self.take(flicker_ends=flicker_ends)
            before, value = value, level_at(burst, aim.quantile)
            if max(before, value) < _CLIPPED and value != before:
                gamma = min(max(math.log(self.exposure_us / before_us) / math.log(value / before), 0.8), 4)
        return burst

    def _skip_stale(self) -> None:
        """Drops the frames that were on their way when the setting changed."""
        for _, frame in zip(range(_MOST_STALE_FRAMES), self.frames, strict=False):
            told = frame.exposure
            if told.state == "locked" and math.isclose(
                told.time_us or 0, self.exposure_us or 0, rel_tol=0.02
            ):
                return


def level_at(burst: Burst, quantile: float) -> float:
    """That quantile of the last frame's pixel values, as a share of white. Never 0."""
    frame = burst.frames[-1]
    step = max(1, frame.pixels.shape[1] // 200)
    return max(float(np.quantile(frame.pixels[::step, ::step], quantile)), 0.5) / float(2**frame.bits - 1)


def until_brighter_than(dim: Burst) -> Callable[[Burst], str | None]:
    return lambda burst: None if outshines(burst.thumbnail, dim.thumbnail) else ""


def _setting(frame: Frame) -> object:
    """What must stay the same in a burst. Auto-exposure may dither for ever, so its values do not count."""
    return "auto" if frame.exposure.state == "auto" else frame.exposure


def _ended() -> StreamError:
    return StreamError("the frames ended before the measurement did; check the camera and run it again")
