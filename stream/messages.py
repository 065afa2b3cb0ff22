"""Every message of the wire format, version 1, as docs/protocol.md describes it."""

from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta

from lightsweep.stream.frame import MAX_SIDE, Exposure, Primaries, Transfer, in_ms

VERSION = 1

STARTING = "the camera is still starting; try again in a moment"
"""The error in the reply to a command that came while the daemon was warming up and trying its camera."""

Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Side: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_SIDE)]
Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e12)]
Condition: TypeAlias = Literal["waiting", "streaming", "stalled", "unplugged", "away"]
Action: TypeAlias = Literal["status", "auto", "lock", "set"]
EndReason: TypeAlias = Literal["finished", "stopped", "failed"]


class Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="type"):
    version: int = VERSION


class FrameHeader(Message, frozen=True, kw_only=True, tag="frame"):
    stream: str
    number: Count  # counted by the daemon, so a gap means that this subscriber missed frames
    sequence: Count  # counted by the source
    time_ns: Count
    width: Side
    height: Side
    format: Literal["mono", "rgb"]
    bits: Annotated[int, Meta(ge=8, le=16)]
    encoding: Literal["raw", "delta-zstd", "jpeg"]
    exposure: Exposure = Exposure()
    transfer: Transfer | None = None
    focal_px: Positive | None = None
    camera: str = ""
    name: str = ""
    primaries: Primaries | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, 3 if self.format == "rgb" else 1

    @property
    def sample_type(self) -> str:
        return "u1" if self.bits == 8 else "<u2"

    @property
    def pixel_bytes(self) -> int:
        return self.height * self.width * self.shape[2] * (1 if self.bits == 8 else 2)


class ExposureStatus(msgspec.Struct, frozen=True, kw_only=True):
    """How the camera is set, as read back from it."""

    mode: Literal["unknown", "auto", "locked"] = "unknown"
    agc: Literal["camera", "daemon"] | None = None
    steered: bool = False  # a controller with a lease chooses the exposures; the mode is then "auto"
    exposure_us: float | None = None
    gain: float | None = None
    white_balance_k: float | None = None
    focus: float | None = None
    not_locked: tuple[str, ...] = ()

    def describe(self) -> str:
        parts = [f"auto (by the {self.agc})" if self.agc else "steered" if self.steered else self.mode]
        if self.exposure_us is not None:
            parts.append(in_ms(self.exposure_us))
        if self.gain is not None:
            parts.append(f"gain {self.gain:.3g}")
        if self.white_balance_k is not None:
            parts.append(f"{self.white_balance_k:.0f} K")
        if self.focus is not None:
            parts.append(f"focus {self.focus:g}")
        return ", ".join(parts) + (
            f"; could not lock {', '.join(self.not_locked)}" if self.not_locked else ""
        )


class ControlRanges(msgspec.Struct, frozen=True, kw_only=True):
    """What a controller may ask of the camera. A range is (lowest, highest), or None for no such control."""

    refusal: str = ""  # why its exposure cannot be steered, and the remedy; empty if it can
    exposure_us: tuple[float, float] | None = None
    exposure_steps_us: tuple[float, ...] = ()  # if any, only these times are likely to be taken as asked
    gain: tuple[float, float] | None = None
    gain_is_linear: bool = True  # False where gain is in the maker's own steps
    white_balance_k: tuple[float, float] | None = None
    focus: tuple[float, float] | None = None
    # Frames that are `changing` after each change, unless the camera tells their exposure.
    lag_frames: Count = 0
    flicker_hz: Positive | None = None  # of the light, once the daemon has seen it


class State(Message, frozen=True, kw_only=True, tag="state"):
    """What the daemon is doing. It is sent twice a second, so it also shows that the daemon lives."""

    stream: str = ""  # new each time a daemon starts
    condition: Condition = "waiting"  # "away" is the subscriber's word for a daemon that is dead or silent
    detail: str = ""
    source: str = ""
    kind: Literal["camera", "file", "replay"] = "camera"
    format: str = ""  # the camera's own pixel format
    width: Side | None = None
    height: Side | None = None
    rate_hz: Positive | None = None
    count: Count | None = None  # frames in a file
    lossless: bool = False  # the daemon waits for its subscribers
    dropped: Count = 0  # frames lost or spoiled before they were published
    exposure: ExposureStatus | None = None
    ranges: ControlRanges | None = None
    notes: tuple[str, ...] = ()


class Change(Message, frozen=True, kw_only=True, tag="change"):
    """Someone gave a control command, with this outcome."""

    time_ns: Count
    action: Action
    exposure: ExposureStatus


class End(Message, frozen=True, kw_only=True, tag="end"):
    reason: EndReason = "finished"
    detail: str = ""


class Reply(Message, frozen=True, kw_only=True, tag="reply"):
    state: State
    error: str = ""


class Next(Message, frozen=True, kw_only=True, tag="next"):
    """Asks for `count` more frames. The first one subscribes."""

    count: Annotated[int, Meta(ge=0, le=16)] = 1


class Leave(Message, frozen=True, kw_only=True, tag="leave"):
    """Unsubscribes, so that a daemon that is ending need not wait."""


class Command(Message, frozen=True, kw_only=True, tag="command"):
    action: Action | Literal["steer", "release"]
    exposure_us: Positive | None = None
    gain: Annotated[float, Meta(ge=0, le=1e12)] | None = None
    white_balance_k: Positive | None = None
    focus: Annotated[float, Meta(ge=0, le=1e12)] | None = None
    lease: Annotated[str, Meta(max_length=64)] = ""  # names the controller that steers or releases
    lease_s: Annotated[float, Meta(gt=0, le=60)] = 2.0  # how long a `steer` holds unless it is renewed
    deadline_s: Positive = 5.0  # a command that has waited longer is not carried out


Event: TypeAlias = State | Change | End
FromDaemon: TypeAlias = FrameHeader | State | Change | End | Reply
FromClient: TypeAlias = Next | Leave | Command
