"""A pan at one moment, as the dashboard, the progress lines and the browser show it."""

from dataclasses import dataclass
from typing import Literal

from lightsweep.processing.model.status import Status
from lightsweep.stream.frame import Frame

Phase = Literal["waiting", "panning", "paused", "refining", "saving"]


@dataclass(frozen=True)
class Progress:
    stage: str
    done: int
    total: int | None  # None where the end is not known


@dataclass(frozen=True)
class Notice:
    """Something that happened once, such as the answer to a key."""

    elapsed_s: float
    text: str


@dataclass(frozen=True, eq=False)
class Snapshot:
    phase: Phase
    elapsed_s: float
    status: Status | None = None  # None before the first frame
    frame: Frame | None = None  # the latest
    progress: Progress | None = None  # through a file or the final pass
    rate_hz: float = 0.0  # lately
    latency_ms: float | None = None  # from capture to fused, lately; None for files
    dropped: int = 0  # frames that never reached the mosaicker
    shedding: bool = False  # frames are being tracked but not fused, to keep up
    trouble: str = ""  # why no frames come, such as "camera unplugged"
    notices: tuple[Notice, ...] = ()  # the last few
    steering: str = ""  # what the choice of exposures asks of the operator

    @property
    def state(self) -> str:
        """One word: the phase, or how tracking is going."""
        if self.phase != "panning" or self.status is None:
            return self.phase
        return "waiting" if self.trouble else self.status.tracking

    @property
    def advice(self) -> str:
        """What the operator most needs to know; empty when all is well."""
        if self.phase in ("refining", "saving"):
            return ""
        if self.trouble:
            return self.trouble
        if self.phase == "paused":
            return "paused: point the camera at the outline before you carry on"
        if self.status and self.status.advice:
            return self.status.advice
        if self.steering:
            return self.steering
        return "frames outrun this machine: tracking all, fusing those that add most" if self.shedding else ""
