"""The few exposures that a pan chooses among, and how a camera makes each of time and gain."""

import math
from dataclasses import dataclass

from lightsweep.processing.steering import tuning

_MAKERS_GAIN_SHARE = 0.5  # of a range of gain in unknown steps: about `MOST_GAIN` on a webcam


@dataclass(frozen=True)
class Controls:
    """What a camera can be asked for."""

    time_us: tuple[float, float]  # the shortest and the longest
    gain: tuple[float, float] | None = None
    gain_is_linear: bool = True  # False where it is in the maker's own steps
    steps_us: tuple[float, ...] = ()  # if any, the only times that it has
    lag_frames: int = 2  # that still have the old setting after a request
    rate_hz: float = 30.0
    flicker_hz: float | None = None


@dataclass(frozen=True)
class Setting:
    """An exposure to ask for. `gain` is in the camera's own unit; None if it has no such control."""

    time_us: float
    gain: float | None = None


@dataclass(frozen=True)
class Rung:
    """One of those exposures."""

    setting: Setting
    factor: float  # what the gain multiplies the signal by; a guess, where its steps are unknown
    flickers: bool  # the light flickers, and this time is no whole number of its periods

    @property
    def exposure(self) -> float:
        return self.setting.time_us * self.factor


def ladder(controls: Controls, speed: float) -> list[Rung]:
    """From the shortest exposure up, for a pan of `speed` frame widths a frame.

    A faster pan gets shorter times and more gain, for the same exposures so far as the gain reaches.
    """
    period_us, frame_us = 1e6 / (controls.flicker_hz or tuning.USUAL_FLICKER_HZ), 1e6 / controls.rate_hz
    sharp_us = frame_us * tuning.BLUR_WIDTHS / max(speed, 1e-9)
    if controls.flicker_hz and sharp_us * tuning.FLICKER_BLUR >= period_us:
        sharp_us = max(sharp_us, period_us)
    times = _times(controls, period_us)
    anchor = min(times, key=lambda time: abs(math.log(time / period_us)))
    times = [time for time in times if time <= min(sharp_us, frame_us) * 1.001] or times[:1]
    most = times[-1] * _gain_for(controls, math.inf)[1]
    low, high = (math.log2(end / anchor) / tuning.RUNG_STOPS for end in (times[0], most))
    between = range(math.ceil(low + 0.25), math.floor(high - 0.25) + 1)
    rungs = []
    for exposure in [times[0], *(anchor * 2 ** (tuning.RUNG_STOPS * k) for k in between), most]:
        time = max(time for time in times if time <= exposure * 1.1)
        gain, factor = _gain_for(controls, exposure / time)
        whole = time >= 0.95 * period_us and abs(time / period_us - round(time / period_us)) < 0.05
        rungs.append(Rung(Setting(time, gain), factor, bool(controls.flicker_hz) and not whole))
    return list(dict.fromkeys(rungs))


def _times(controls: Controls, period_us: float) -> list[float]:
    """Rising, and a stop apart."""
    if controls.steps_us:
        return sorted(controls.steps_us)
    shortest, longest = controls.time_us
    doublings = (period_us * 2.0**k for k in range(-24, 8))
    return [shortest, *(time for time in doublings if shortest < time <= longest)]


def _gain_for(controls: Controls, wanted: float) -> tuple[float | None, float]:
    """The gain to ask for, and its factor. That is a whole number of stops, unless the range ends first."""
    if controls.gain is None:
        return None, 1.0
    (low, high), factor = controls.gain, 2.0 ** round(math.log2(min(max(wanted, 1), tuning.MOST_GAIN)))
    if controls.gain_is_linear:
        gain = min(max(min(max(low, 1.0), high) * factor, low), high)
        return gain, gain
    return round(low + (high - low) * _MAKERS_GAIN_SHARE * math.log(factor, tuning.MOST_GAIN)), factor
