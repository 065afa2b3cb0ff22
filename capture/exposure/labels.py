"""Gives each frame the exposure that it was really taken with, or says that this is not known."""

import threading
import time
from collections import deque
from dataclasses import replace

from lightsweep.capture.exposure.sample import Sample
from lightsweep.stream.frame import Exposure, Frame, JpegFrame

_MOST_QUEUED = 8  # frames in a driver's buffers; more "early" frames than this mean that the clock was set
_MOST_UNSEEN = 8  # samples kept while a slow control holds up their reader


class Labeller:
    """Counts frames since the last write of settings, and marks them `changing` until it has taken effect.

    It is the only state shared by the thread that reads frames and the one that writes settings, and it
    never waits for the camera.
    """

    def __init__(self, lag_frames: int) -> None:
        self.lag_frames = lag_frames
        self.found_nonlinear = False
        self._guard = threading.Lock()
        self._claim = Exposure()
        self._writing = False
        self._written_ns = self._may_be_queued = 0
        self._age = lag_frames
        self._unseen: deque[Sample] = deque(maxlen=_MOST_UNSEEN)

    @property
    def is_steady(self) -> bool:
        """Whether the last frame had the settings that were last written."""
        return self._age > self.lag_frames

    def begin_change(self) -> None:
        """Call it before writing to the camera. Frames are `changing` until the lag after `claim` is over."""
        with self._guard:
            self._writing, self._age = True, 0
            self._unseen.clear()

    def claim(self, exposure: Exposure) -> None:
        """Sets the exposure that frames are given once every change so far has taken effect."""
        with self._guard:
            self._claim = exposure
            if self._writing:
                self._writing, self._written_ns, self._may_be_queued = False, time.time_ns(), _MOST_QUEUED

    def label(self, frame: Frame | JpegFrame) -> Frame | JpegFrame:
        if self.found_nonlinear and isinstance(frame, Frame):
            frame = replace(frame, transfer=None)
        with self._guard:
            if frame.time_ns < self._written_ns and self._may_be_queued:
                self._may_be_queued -= 1
            elif not self._writing:
                self._age += 1
            frame = replace(frame, exposure=self._exposure_of(frame.exposure))
            self._unseen.append(Sample(frame, self._age, self.is_steady))
        return frame

    def take_sample(self) -> Sample | None:
        """The oldest frame since the last change that has not been taken."""
        with self._guard:
            return self._unseen.popleft() if self._unseen else None

    def _exposure_of(self, reported: Exposure) -> Exposure:
        """An exposure that the camera reports with the frame outranks the one that was set."""
        if reported.time_us is not None:
            known = self.is_steady or self._claim.state == "auto"
            return replace(reported, state=self._claim.state if known else "changing")
        return self._claim if self.is_steady else Exposure(state="changing")
