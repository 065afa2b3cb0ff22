"""The daemon's own AGC, for cameras that have none or that hide what theirs does."""

import math

import numpy as np

from lightsweep.capture.camera import Abilities, Settings, Span
from lightsweep.stream.frame import Frame

_LINEAR_TARGET, _ENCODED_TARGET = 0.18, 0.45  # mid-grey, as a fraction of white
_ENCODED_POWER = 1.5  # between 1 and 2.2, so the loop settles whichever the camera's response really is
_DEADBAND_STOPS = 0.35  # frames during a change have no known exposure, so small changes are not worth it
_LARGEST_STEP_STOPS = 3.0
_SAMPLES_A_SIDE = 64


def metered(frame: Frame, now: Settings, abilities: Abilities, rate_hz: float | None) -> Settings | None:
    """Better settings than those that the frame was taken with, or None if they will do."""
    stops = _stops_to_mid_grey(frame)
    if abs(stops) < _DEADBAND_STOPS or abilities.exposure_us is None or now.exposure_us is None:
        return None
    shortest, longest = abilities.exposure_us.low, abilities.exposure_us.high
    times = Span(shortest, max(shortest, min(longest, 1e6 / (rate_hz or 30))))  # keeps the frame rate
    if not (abilities.gain and abilities.gain_is_linear and now.gain):
        wanted = Settings(times.clip(now.exposure_us * 2**stops))
        return None if _close(wanted.exposure_us, now.exposure_us) else wanted
    signal = now.exposure_us * now.gain * 2**stops
    time_us = times.clip(signal / abilities.gain.clip(1.0))  # gain adds noise, so time goes first
    wanted = Settings(time_us, abilities.gain.clip(signal / time_us))
    return None if _close(time_us, now.exposure_us) and _close(wanted.gain, now.gain) else wanted


def _stops_to_mid_grey(frame: Frame) -> float:
    step = max(1, min(frame.pixels.shape[:2]) // _SAMPLES_A_SIDE)
    level = max(float(np.mean(frame.pixels[::step, ::step])) / (2**frame.bits - 1), 1e-6)
    if frame.transfer == "linear":
        stops = math.log2(_LINEAR_TARGET / level)
    else:
        stops = _ENCODED_POWER * math.log2(_ENCODED_TARGET / level)
    return min(max(stops, -_LARGEST_STEP_STOPS), _LARGEST_STEP_STOPS)


def _close(wanted: float | None, now: float) -> bool:
    return wanted is None or math.isclose(wanted, now, rel_tol=0.02)
