"""Webcams through OpenCV, for macOS and Windows.

OpenCV cannot ask a camera for a control's range or unit, so nothing is set by value. Automatic modes are
switched off where the system allows it, and count as off only if they read back so.
"""

import queue
import threading
import time
from contextlib import closing, suppress

import cv2

from lightsweep.capture.camera import (
    STALE_S,
    Abilities,
    CameraAbsentError,
    CameraLostError,
    Mode,
    Settings,
    Wish,
)
from lightsweep.capture.descriptions import CameraInfo, FormatInfo, Offer
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame

_MOST_WEBCAMS = 8
_LAG_FRAMES = 8  # the camera's, and those in the system's queue and in ours
_UNSUPPORTED = -1


class Webcam:
    abilities = Abilities(has_agc=True, lag_frames=_LAG_FRAMES)

    def __init__(self, number: int, wish: Wish) -> None:
        self.name, self.address = f"webcam {number}", f"webcam:{number}"
        if wish.format not in (None, "RGB"):
            raise BadSourceError(f"the system chooses the format of {self.address}; leave out --format")
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        self._video = video = cv2.VideoCapture(number)
        if not video.isOpened():
            raise CameraAbsentError(
                f"cannot open {self.address}; plug it in, close programs that use it, "
                "and allow camera access in the system's privacy settings"
            )
        if wish.size:
            video.set(cv2.CAP_PROP_FRAME_WIDTH, wish.size[0])
            video.set(cv2.CAP_PROP_FRAME_HEIGHT, wish.size[1])
        if wish.rate_hz:
            video.set(cv2.CAP_PROP_FPS, wish.rate_hz)
        size = round(video.get(cv2.CAP_PROP_FRAME_WIDTH)), round(video.get(cv2.CAP_PROP_FRAME_HEIGHT))
        self.mode = Mode("RGB", *size, max(video.get(cv2.CAP_PROP_FPS), 0) or None)
        manual, self._automatic = (1, 3) if video.getBackendName() == "V4L2" else (0, 1)
        self._switches = {
            "exposure": (cv2.CAP_PROP_AUTO_EXPOSURE, manual),
            "white balance": (cv2.CAP_PROP_AUTO_WB, 0),
            "focus": (cv2.CAP_PROP_AUTOFOCUS, 0),
        }
        self._found: dict[int, float] = {}
        self._stopped: set[str] = set()
        self._using = threading.Lock()  # OpenCV's reads block with no timeout, so they have a thread
        self._pause = threading.Lock()  # a turnstile, or that thread would take `_using` again at once
        self._frames: queue.Queue[Frame] = queue.Queue(2)
        self._closed = threading.Event()
        self._reader = threading.Thread(target=self._read_on, name="webcam", daemon=True)

    def read(self, timeout_s: float) -> Frame | None:
        if self._reader.ident is None:
            self._reader.start()
        try:
            frame = self._frames.get(timeout=timeout_s)
        except queue.Empty:
            frame = None
        if frame is None and not self._reader.is_alive():
            raise CameraLostError(f"{self.name} gives no frames; plug it in again")
        return frame if frame and time.time_ns() - frame.time_ns < STALE_S * 1e9 else None

    def is_automatic(self) -> bool:
        """Webcams run AGC unless we know that we stopped it."""
        return "exposure" not in self._stopped

    def settings(self) -> Settings:
        return Settings()

    def automate(self) -> None:
        self._switch(cv2.CAP_PROP_AUTO_EXPOSURE, self._automatic)
        self._stopped.clear()

    def hold(self) -> tuple[str, ...]:
        self._stopped = {name for name, switch in self._switches.items() if self._switch(*switch)}
        return tuple(name for name in self._switches if name not in self._stopped)

    def adjust(self, settings: Settings) -> None:
        """There is nothing to pass on: `abilities` offers no span."""

    def close(self) -> None:
        self._closed.set()
        if self._using.acquire(timeout=2):  # otherwise a read hangs, and releasing under it would crash
            while self._found:
                self._video.set(*self._found.popitem())
            self._video.release()
            self._using.release()

    def _switch(self, switch: int, value: float) -> bool:
        with self._pause, self._using:
            if (before := self._video.get(switch)) == _UNSUPPORTED or not self._video.set(switch, value):
                return False
            self._found.setdefault(switch, before)
            return self._video.get(switch) == value

    def _read_on(self) -> None:
        label = f"{self.name} {self.mode.width}x{self.mode.height}"
        sequence = 0
        while not self._closed.is_set():
            with self._pause:
                pass
            with self._using:
                came, picture = self._video.read()
            if not came:
                return
            frame = Frame(cv2.cvtColor(picture, cv2.COLOR_BGR2RGB), 8, sequence, time.time_ns(), camera=label)
            sequence += 1
            with suppress(queue.Full):
                self._frames.put_nowait(frame)


def list_cameras() -> list[CameraInfo]:
    """Only a try shows whether a lock works; closing puts the camera back."""
    found = []
    for number in range(_MOST_WEBCAMS):
        with suppress(CameraAbsentError), closing(Webcam(number, Wish())) as camera:
            mode = camera.mode
            offer = Offer(mode.width, mode.height, (mode.rate_hz,) if mode.rate_hz else ())
            running = camera.hold()
            missing = (*camera.abilities.missing, *(f"automatic {name}" for name in running))
            formats = (FormatInfo(mode.format, True, (offer,)),)
            found.append(
                CameraInfo(camera.address, camera.name, "exposure" not in running, formats, (), missing)
            )
    return found
