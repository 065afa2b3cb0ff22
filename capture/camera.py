"""The one interface behind which every camera stands, real or simulated.

A driver is thin: it reads frames and passes settings on. Locking, metering, labelling frames and
surviving an unplug are done once, for all drivers, by `capture.exposure` and `capture.feed`.
One thread calls a camera.
"""

from dataclasses import dataclass
from typing import Protocol

from lightsweep.stream.errors import BadSourceError, StreamError
from lightsweep.stream.frame import Frame, JpegFrame

STALE_S = 0.3
"""If nobody has read for this long, a driver discards what has queued, and waits for a new frame."""


class CameraAbsentError(BadSourceError):
    """No such camera is plugged in."""


class CameraLostError(StreamError):
    """The camera is gone. Close it; it may be opened again later."""


class OutOfFramesError(Exception):
    """A source with a natural end, such as a simulated sweep, has reached it."""


@dataclass(frozen=True)
class Spoiled:
    """A frame that arrived damaged. It has used up its sequence number."""

    reason: str


@dataclass(frozen=True)
class Wish:
    """What the user asked for. None leaves the choice to the driver."""

    format: str | None = None
    size: tuple[int, int] | None = None  # (width, height)
    rate_hz: float | None = None


@dataclass(frozen=True)
class Mode:
    """What the camera really delivers, as read back from it."""

    format: str
    width: int
    height: int
    rate_hz: float | None


@dataclass(frozen=True)
class Span:
    low: float
    high: float

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)


@dataclass(frozen=True)
class Abilities:
    """A span of None means that the camera has no such control."""

    exposure_us: Span | None = None
    gain: Span | None = None
    white_balance_k: Span | None = None
    gain_is_linear: bool = True  # False where gain is in the maker's own steps, as on webcams
    has_agc: bool = False
    agc_reports_exposure: bool = False  # under its own AGC, each frame carries its true exposure
    lag_frames: int = 0  # frames read after a change that may still have the earlier settings

    @property
    def missing(self) -> tuple[str, ...]:
        spans = {"exposure time": self.exposure_us, "gain": self.gain, "white balance": self.white_balance_k}
        return tuple(name for name, span in spans.items() if span is None)


@dataclass(frozen=True)
class Settings:
    """As read back, or as asked for. None is unknown in the first case and unchanged in the second."""

    exposure_us: float | None = None
    gain: float | None = None
    white_balance_k: float | None = None


class Camera(Protocol):
    @property
    def name(self) -> str:
        """For people."""

    @property
    def address(self) -> str:
        """A SOURCE that opens this same camera again, even after it was plugged in anew."""

    @property
    def mode(self) -> Mode: ...

    @property
    def abilities(self) -> Abilities: ...

    def read(self, timeout_s: float) -> Frame | JpegFrame | Spoiled | None:
        """The next frame, or None if none came in time. The first call starts the stream.

        Frames own their pixels. `sequence` rises, with a gap for each lost frame, and `time_ns` counts from
        the Unix epoch. `exposure` holds only what the camera knows of that very frame, and is otherwise
        left empty. Raises `CameraLostError` or `OutOfFramesError`.
        """

    def is_automatic(self) -> bool:
        """Whether the camera's own AGC is on."""

    def settings(self) -> Settings:
        """Read back from the camera."""

    def automate(self) -> None:
        """Turns the camera's own AGC on. Called only if it has one."""

    def hold(self) -> tuple[str, ...]:
        """Stops every automatic adjustment. Returns the names of those that would not stop."""

    def adjust(self, settings: Settings) -> None:
        """Called after `hold`, with values inside the spans. The camera may round them."""

    def close(self) -> None:
        """Puts back the settings found at opening. Safe to call twice, and on a lost camera."""
