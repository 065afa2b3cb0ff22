"""Locks a camera, steps it through exposures, and keeps what its frames showed. `verdict` judges that."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lightsweep.capture.camera import Camera, ControlError, SelfPanning, Settings
from lightsweep.capture.exposure.control import ExposureControl, LockError
from lightsweep.capture.exposure.flicker import Flicker, find_flicker
from lightsweep.capture.exposure.sample import thumbnail
from lightsweep.capture.exposure.trial import MOST_LAG_FRAMES
from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.thumbnails import average
from lightsweep.stream.errors import StreamError
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.packing import pack, unpack

_TRIED_STOPS = (-6, -4.6, -3.8, -3.1, -2.6, -2.2, -1.75, -1.3, -0.85, -0.4, 0, 0.45, 0.85, 1.5, 2.1, 2.6)
"""From the metered exposure. Unequal steps show every ripple, and small ones a camera's rounding."""

_AVERAGED = 6  # frames: whole beats of mains flicker at 30 a second
_RUN_FRAMES = 45  # a second and a half, in which to see the rate, flicker and any drift
_SILENCE_S = 5.0  # many times the longest exposure that is tried
_LONGEST_FRAMES = 3  # of exposure: a longer one would slow the camera, and the check with it
_WIDEST = 640  # pixels that are kept across a picture: plenty for a response
_WRITE_TRIES = 4  # a webcam's controls fail now and then
_SHORT_US = 2500.0  # a quarter of a period of flicker, which averages little of it away


@dataclass(frozen=True, eq=False)
class Trial:
    """One exposure that was tried."""

    asked_us: float
    stated_us: float  # as read back
    picture: Array  # float32: a mean of frames, thinned
    levels: list[float]  # the mean of each frame since the request, where white is 1

    @property
    def level(self) -> float:
        """Once the exposure had arrived. Never 0."""
        return max(float(np.mean(self.levels[-_AVERAGED:])), 1e-6)


@dataclass
class Observations:
    first: Frame  # with the camera's own claims
    rate_hz: float = 0.0
    lost_frames: int = 0
    lock_failure: str = ""
    not_locked: tuple[str, ...] = ()
    greys: list[Array] = field(default_factory=list)  # a run of small frames, at one exposure if it locks
    flicker: Flicker | None = None
    trials: list[Trial] = field(default_factory=list)
    write_s: list[float] = field(default_factory=list)
    failed_writes: int = 0


class Probe:
    def __init__(self, camera: Camera, tell: Callable[[str], None]) -> None:
        self._camera, self._tell = camera, tell

    def run(self) -> Observations:
        """The camera is left locked; closing it puts it back."""
        if isinstance(self._camera, SelfPanning):
            self._camera.stand_still(True)
        seen = Observations(self._read())
        self._tell("locking the exposure")
        seen.lock_failure, seen.not_locked = self._lock()
        self._tell("watching the frames")
        self._watch(seen)
        able, metered_us = self._camera.abilities, self._camera.settings().exposure_us
        if seen.lock_failure or not (able.exposure_us and metered_us):
            return seen
        self._tell("trying exposures")
        longest_us = min(able.exposure_us.high, _LONGEST_FRAMES * 1e6 / seen.rate_hz)
        times = {able.exposure_us.clip(min(metered_us * 2**stops, longest_us)) for stops in _TRIED_STOPS}
        seen.trials = [
            trial
            for time_us in sorted({able.exposure_us.low, *times})
            if (trial := self._trial(time_us, seen))
        ]
        if (
            not seen.flicker
            and metered_us > _SHORT_US
            and self._trial(able.exposure_us.clip(_SHORT_US), seen)
        ):
            frames = [self._read() for _ in range(_RUN_FRAMES // 2)]
            seen.flicker = find_flicker([*map(_grey, frames)], [f.sequence for f in frames], seen.rate_hz)
        return seen

    def _lock(self) -> tuple[str, tuple[str, ...]]:
        """As a pan would: why it fails, if it does, and which automatic adjustments keep running."""
        control = ExposureControl(self._camera)
        try:
            control.start("locked", Settings())
            while not control.is_steady:
                control.label(self._read())
        except LockError as error:
            return str(error).partition(": ")[2].partition(";")[0], ()
        return "", control.status.not_locked

    def _watch(self, seen: Observations) -> None:
        run = [
            (frame.sequence, frame.time_ns, _grey(frame))
            for frame in (self._read() for _ in range(_RUN_FRAMES))
        ]
        sequences, times_ns, seen.greys = map(list, zip(*run, strict=True))
        seen.lost_frames = sequences[-1] - sequences[0] + 1 - len(run)
        seen.rate_hz = 1e9 * (sequences[-1] - sequences[0]) / max(times_ns[-1] - times_ns[0], 1)
        stated_hz = self._camera.mode.rate_hz or seen.rate_hz  # the finer figure, if it is about true
        seen.flicker = find_flicker(seen.greys, sequences, stated_hz)

    def _trial(self, time_us: float, seen: Observations) -> Trial | None:
        for _ in range(_WRITE_TRIES):
            began_s = time.monotonic()
            try:
                self._camera.adjust(Settings(time_us))
            except ControlError:
                seen.failed_writes += 1
                continue
            seen.write_s.append(time.monotonic() - began_s)
            frames = [self._read() for _ in range(MOST_LAG_FRAMES + _AVERAGED)]
            step = math.ceil(frames[0].pixels.shape[1] / _WIDEST)
            picture = average([frame.pixels[::step, ::step] for frame in frames[-_AVERAGED:]], frames[0].bits)
            levels = [float(_grey(frame).mean()) for frame in frames]
            return Trial(time_us, self._camera.settings().exposure_us or time_us, picture, levels)
        return None

    def _read(self) -> Frame:
        deadline_s = time.monotonic() + _SILENCE_S
        while time.monotonic() < deadline_s:
            match self._camera.read(0.5):
                case Frame() as frame:
                    return frame
                case JpegFrame() as frame if thumbnail(frame) is not None:
                    return unpack(pack(frame))
        raise StreamError(f"{self._camera.name} sent no whole frame in {_SILENCE_S:g} s; plug it in again")


def _grey(frame: Frame) -> Array:
    return np.asarray(thumbnail(frame))
