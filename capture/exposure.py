"""Locks, sets and meters a camera, and labels each frame with what it was really taken with."""

from dataclasses import replace
from typing import Literal

from lightsweep.capture.agc import metered
from lightsweep.capture.camera import Camera, Settings, Span
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Exposure, Frame, JpegFrame
from lightsweep.stream.messages import ExposureStatus
from lightsweep.stream.packing import pack, unpack
from lightsweep.stream.wire import MalformedError

_METER_EVERY_NS = 100_000_000
_VERIFY_EVERY_NS = 250_000_000
_MOST_STEPS_BEFORE_LOCK = 10


class ExposureControl:
    """Starts in the mode that the camera is found in. A refusal is a `BadSourceError`."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._mode: Literal["unknown", "auto", "locked"] = "unknown"
        self._agc: Literal["camera", "daemon"] | None = None
        self._settings = camera.settings()
        self._not_locked: tuple[str, ...] = ()
        self._unsure_frames = 0
        self._steps_before_lock: int | None = None
        self._metered_ns = self._verified_ns = 0
        self._first_gain: float | None = None

    @property
    def status(self) -> ExposureStatus:
        return ExposureStatus(
            mode=self._mode,
            agc=self._agc,
            exposure_us=self._settings.exposure_us,
            gain=self._settings.gain,
            white_balance_k=self._settings.white_balance_k,
            not_locked=self._not_locked,
        )

    @property
    def is_steady(self) -> bool:
        """Whether the next frame will have the settings that were last asked for."""
        return self._unsure_frames == 0 and self._steps_before_lock is None

    def start(self, mode: Literal["auto", "locked"] | None, settings: Settings) -> None:
        automatic, able = self._camera.is_automatic(), self._camera.abilities
        if settings != Settings():
            self.set(settings)
        elif mode == "locked" and not automatic:
            self.lock()
        elif mode == "locked":
            self.auto()
            if self._agc == "daemon":  # the camera's AGC hid its exposure, so we must find one to lock at
                self._steps_before_lock = _MOST_STEPS_BEFORE_LOCK
            else:
                self.lock()
        elif automatic or (mode == "auto" and (able.has_agc or able.exposure_us)):
            self.auto()
        elif able.exposure_us:
            self.lock()

    def carry_over(self, camera: Camera) -> None:
        """Sets a camera that was plugged in again as it was set before."""
        self._camera = camera
        if self._agc == "camera":
            self.auto()
        elif self._mode != "unknown":
            self._hold(self._settings)

    def auto(self) -> None:
        able = self._camera.abilities
        if able.has_agc and (able.agc_reports_exposure or not able.exposure_us):
            if not self._camera.is_automatic():
                self._camera.automate()
                self._unsure_frames = able.lag_frames
            self._agc, self._not_locked, self._settings = "camera", (), Settings()
        elif able.exposure_us:
            self._hold(Settings())
            self._agc = "daemon" if self._exposure_is_held else "camera"
        else:
            raise BadSourceError(f"{self._camera.name} has no exposure control; use it as it is")
        self._mode, self._steps_before_lock = "auto", None

    def lock(self) -> None:
        self.set(Settings())

    def set(self, wanted: Settings) -> None:
        able = self._camera.abilities
        self._check("exposure time", wanted.exposure_us, able.exposure_us, " us")
        self._check("gain", wanted.gain, able.gain, "")
        self._check("white balance", wanted.white_balance_k, able.white_balance_k, " K")
        self._hold(wanted)
        self._mode = "locked" if self._exposure_is_held else "unknown"
        self._agc, self._steps_before_lock = None, None

    def label(self, frame: Frame | JpegFrame) -> Frame | JpegFrame:
        """Call it with every frame, in order. Under the daemon's AGC it also meters."""
        told = frame.exposure
        ours = self._mode != "unknown" and self._agc != "camera"
        if ours and abs(frame.time_ns - self._verified_ns) >= _VERIFY_EVERY_NS:
            self._verified_ns = frame.time_ns
            self._verify()
        if self._unsure_frames:
            self._unsure_frames -= 1
            known = told.time_us is not None and self._mode == "auto"
            return replace(frame, exposure=replace(told, state="auto" if known else "changing"))
        if told.time_us is None and ours and self._exposure_is_held:
            told = self._as_set()
        elif self._agc == "camera":
            self._settings = Settings(told.time_us, told.gain, told.white_balance_k)
        frame = replace(frame, exposure=replace(told, state=self._mode))
        if self._agc == "daemon" and abs(frame.time_ns - self._metered_ns) >= _METER_EVERY_NS:
            self._meter(frame)
        return frame

    @property
    def _exposure_is_held(self) -> bool:
        return not {"exposure", "gain"} & set(self._not_locked)

    def _as_set(self) -> Exposure:
        now = self._settings
        if self._camera.abilities.gain_is_linear:
            return Exposure(now.exposure_us, now.gain, white_balance_k=now.white_balance_k)
        # Such a gain has no known factor. Times compare exactly only while it stays where it began.
        self._first_gain = now.gain if self._first_gain is None else self._first_gain
        return Exposure(
            now.exposure_us, white_balance_k=now.white_balance_k, exact=now.gain == self._first_gain
        )

    def _verify(self) -> None:
        """Another program can change a camera that we hold. We take its values, and stop its AGC again."""
        now, was = self._camera.settings(), self._settings
        if self._camera.is_automatic() or (now.exposure_us, now.gain) != (was.exposure_us, was.gain):
            self._hold(Settings())
            if not self._exposure_is_held:
                self._mode, self._agc, self._steps_before_lock = "unknown", None, None

    def _hold(self, wanted: Settings) -> None:
        camera, able = self._camera, self._camera.abilities
        self._unsure_frames = able.lag_frames
        self._not_locked = camera.hold()
        if "exposure" not in self._not_locked and (
            camera.is_automatic() or not (able.exposure_us or able.has_agc)
        ):
            self._not_locked = ("exposure", *self._not_locked)
        # Even unchanged values are written: after AGC, some cameras show one value and use another.
        now = camera.settings()
        self._adjust(
            Settings(
                _choose(wanted.exposure_us, now.exposure_us, able.exposure_us),
                _choose(wanted.gain, now.gain, able.gain),
                _choose(wanted.white_balance_k, now.white_balance_k, able.white_balance_k),
            )
        )

    def _adjust(self, settings: Settings) -> None:
        self._unsure_frames = self._camera.abilities.lag_frames
        try:
            self._camera.adjust(settings)
        finally:
            self._settings = self._camera.settings()

    def _meter(self, frame: Frame | JpegFrame) -> None:
        self._metered_ns = frame.time_ns
        try:
            picture = frame if isinstance(frame, Frame) else unpack(pack(frame))
        except MalformedError:
            return
        before = self._settings
        if better := metered(picture, before, self._camera.abilities, self._camera.mode.rate_hz):
            self._adjust(better)
        if self._settings == before:  # also where the camera rounds a small step away
            self._unsure_frames = 0
        if self._steps_before_lock is not None:
            self._steps_before_lock -= 1
            if self._settings == before or self._steps_before_lock == 0:
                self.lock()

    def _check(self, name: str, value: float | None, span: Span | None, unit: str) -> None:
        if value is None:
            return
        if span is None:
            raise BadSourceError(f"{self._camera.name} has no control of {name}; leave that setting out")
        if not span.low * (1 - 1e-3) <= value <= span.high * (1 + 1e-3):  # limits are shown rounded
            raise BadSourceError(
                f"{name} {value:g}{unit} is out of range; give {span.low:g} to {span.high:g}{unit}"
            )


def _choose(wanted: float | None, now: float | None, span: Span | None) -> float | None:
    value = now if wanted is None else wanted
    return None if value is None or span is None else span.clip(value)
