"""Procedures that take many frames on a camera in manual: auto-exposure, and the test of its lock."""

import math
from dataclasses import replace

from lightsweep.capture.camera import Settings
from lightsweep.capture.exposure import messages
from lightsweep.capture.exposure.agc import Agc
from lightsweep.capture.exposure.flicker import FlickerMeter
from lightsweep.capture.exposure.hold import Hold
from lightsweep.capture.exposure.trial import Routine, StepResponse, try_step

_MOST_FIRST_METERINGS = 10  # of up to three stops each; a changing scene might never settle
_AT_LIMIT_STOPS = 1.5  # from mid-grey, with nothing left to change
_AT_LIMIT_METERINGS = 10  # a second: more than a lamp takes to pass


def meter(hold: Hold, flicker: FlickerMeter) -> Routine[None]:
    """The daemon's AGC. It never ends."""
    agc, stuck = Agc(hold.camera.abilities, hold.rate_hz), 0
    while True:
        resting = yield from _meter_once(hold, agc, flicker)
        stuck = stuck + 1 if resting else 0
        if stuck >= _AT_LIMIT_METERINGS:
            _note_limit(hold, agc)


def settle(hold: Hold, flicker: FlickerMeter, *, with_gain: bool = True) -> Routine[None]:
    """Meters until there is nothing more to change."""
    able = hold.camera.abilities
    agc = Agc(able if with_gain else replace(able, gain=None), hold.rate_hz)
    for _ in range(_MOST_FIRST_METERINGS):
        if not (able.exposure_us and hold.has_exposure):
            return
        if (yield from _meter_once(hold, agc, flicker)):
            _note_limit(hold, agc)
            return


def try_hold(hold: Hold) -> Routine[StepResponse]:
    """Steps the exposure time, records on `hold` what the picture did, and sets the time back.

    Firmware may accept a setting and ignore it, take it late, or add a gamma while it claims to be linear.
    """
    found, able = hold.settings, hold.camera.abilities
    if not (able.exposure_us and found.exposure_us and hold.has_exposure):
        return StepResponse("unseen")

    def expose(time_us: float) -> float | None:
        with hold.noting_failures():
            hold.adjust(Settings(time_us, found.gain))
        return None if hold.unconfirmed else hold.settings.exposure_us

    claims_linear = (yield).is_linear
    step = yield from try_step(expose, found.exposure_us, able, hold.rate_hz)
    if step.outcome in ("ignored", "undone"):
        hold.defect = messages.IGNORED if step.outcome == "ignored" else messages.UNDONE
    elif step.outcome == "followed":
        hold.labeller.lag_frames = step.lag_frames + 1  # a write may just miss the start of a frame
        if claims_linear and math.isfinite(step.slope) and not step.is_linear:
            hold.labeller.found_nonlinear = True
            hold.note("linear", messages.not_linear(step.slope))
    expose(found.exposure_us)
    yield from until_answered(hold)
    return step


def until_answered(hold: Hold) -> Routine[None]:
    """Waits while a write that failed is being repeated."""
    while hold.unconfirmed and hold.has_exposure:
        yield


def _meter_once(hold: Hold, agc: Agc, flicker: FlickerMeter) -> Routine[bool]:
    """Returns whether the settings stay as they were."""
    while not agc.is_due(sample := (yield)):
        pass
    before = hold.settings
    if not hold.unconfirmed and (better := agc.advise(sample, before, flicker.hz)):
        with hold.noting_failures():
            hold.adjust(better)
    yield from until_answered(hold)
    return hold.settings == before


def _note_limit(hold: Hold, agc: Agc) -> None:
    if abs(agc.error_stops) > _AT_LIMIT_STOPS and hold.has_exposure:
        hold.note("limit", messages.at_limit(too_dark=agc.error_stops > 0))
