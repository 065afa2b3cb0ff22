"""What a recording holds."""

import os
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

from lightsweep.stream.frame import in_ms
from lightsweep.stream.messages import Change, FrameHeader, State
from lightsweep.stream.recording import layout
from lightsweep.stream.recording.reader import Recording
from lightsweep.stream.wire import Packet

_MOST_EVENT_LINES = 20  # about a screenful


@dataclass(frozen=True)
class TimedEvent:
    time_s: float
    text: str


@dataclass(frozen=True)
class Summary:
    format: int
    complete: bool  # it was closed properly, and no damage was found
    frames: int
    frames_lost: int  # gaps in the source's sequence numbers
    started: str | None  # ISO 8601
    duration_s: float
    camera: str
    pictures: tuple[str, ...]  # each size and pixel format, such as "640x480 rgb, 8 bits"
    exposure_us: tuple[float, float] | None  # the shortest and the longest
    exposure_states: dict[str, int]  # frames in each
    events: tuple[TimedEvent, ...]
    missing: tuple[str, ...]

    def lines(self) -> list[str]:
        rate = f", {(self.frames - 1) / self.duration_s:.1f} a second" if self.duration_s else ""
        lines = [
            f"Recording of {_frames(self.frames)} in {self.duration_s:.2f} s{rate}; {self.frames_lost} lost"
        ]
        if self.frames:
            states = ", ".join(f"{_frames(count)} {state}" for state, count in self.exposure_states.items())
            times = "; " + " to ".join(map(in_ms, self.exposure_us)) if self.exposure_us else ""
            lines += [f"Started: {self.started}", f"Camera: {self.camera or 'unknown'}"]
            lines += [f"Pictures: {'; '.join(self.pictures)}", f"Exposure: {states}{times}"]
        lines += [f"At {event.time_s:.2f} s: {event.text}" for event in self.events[:_MOST_EVENT_LINES]]
        if (more := len(self.events) - _MOST_EVENT_LINES) > 0:
            lines.append(f"and {more} more events, which --json lists")
        return [*lines, *self.missing]


def describe(path: str | os.PathLike[str]) -> Summary:
    """Reads and checks the whole file."""
    recording = Recording(path)
    first: FrameHeader | None = None
    last: FrameHeader | None = None
    lost, elapsed_s, trouble, source = 0, 0.0, "", ""
    pictures: Counter[str] = Counter()
    states: Counter[str] = Counter()
    times: set[float] = set()
    events: list[TimedEvent] = []
    for item in recording.items():
        if isinstance(item, Packet):
            header = item.header
            first = first or header
            if last and last.stream == header.stream:
                lost += max(header.sequence - last.sequence - 1, 0)
            last, elapsed_s = header, max(header.time_ns - first.time_ns, 0) / 1e9
            pictures[_picture(header)] += 1
            states[header.exposure.state] += 1
            if (time_us := header.exposure.time_us) is not None:
                times = {min(times | {time_us}), max(times | {time_us})}
        elif isinstance(item, Change):
            events.append(TimedEvent(elapsed_s, f"{item.action}: {item.exposure.describe()}"))
        elif isinstance(item, State):
            if item.detail and item.detail != trouble:
                events.append(TimedEvent(elapsed_s, item.detail))
            trouble, source = item.detail, source or item.source
    return Summary(
        format=layout.FORMAT,
        complete=not recording.notes,
        frames=pictures.total(),
        frames_lost=lost,
        started=datetime.fromtimestamp(first.time_ns // 10**9, UTC).isoformat() if first else None,
        duration_s=elapsed_s,
        camera=(first and first.camera) or source,
        pictures=tuple(pictures),
        exposure_us=(min(times), max(times)) if times else None,
        exposure_states=dict(states),
        events=tuple(events),
        missing=recording.notes,
    )


def _frames(count: int) -> str:
    return "1 frame" if count == 1 else f"{count} frames"


def _picture(header: FrameHeader) -> str:
    return f"{header.width}x{header.height} {header.format}, " + (
        "JPEG" if header.encoding == "jpeg" else f"{header.bits} bits"
    )
