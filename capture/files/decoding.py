"""Decodes a video stream and accounts for every frame, sound or not.

A decoder hides damage: it drops a frame, or patches it and builds later frames on the patch. Here each of
those comes out as a reason, in its place, until a key frame makes the stream sound again.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from av import FFmpegError, Packet, VideoFrame, VideoStream
from av.container import InputContainer

_LONGEST_DELAY = 64  # packets; one that has given no frame by then never held one
_MISSING_FRAMES = 2.5  # a stream that ends this many frames before its stated end was cut


@dataclass(frozen=True)
class Decoded:
    frame: VideoFrame
    time_s: float | None


@dataclass
class _Entry:
    """A packet on its way through the decoder."""

    serial: int
    time_s: float | None
    key: int  # the serial of the key frame that it is built on
    anchor: int  # the serial of the last packet that was not a B-frame: its own, unless it is one
    frame: VideoFrame | None = None


def decode(file: InputContainer, stream: VideoStream, rate_hz: float) -> Iterator[Decoded | str]:
    """In the order of display: each frame, or the reason that it is lost."""
    ledger = _Ledger()
    for packet in _packets(file, stream):
        entry = ledger.enter(packet)
        if packet.is_corrupt or (stream.codec_context.name == "mjpeg" and b"\xff\xd9" not in bytes(packet)):
            ledger.damage(entry)
        try:
            frames = stream.decode(packet)
        except FFmpegError:
            ledger.damage(entry)
            continue
        yield from ledger.receive(frames)
    with suppress(FFmpegError):
        yield from ledger.receive(stream.decode(None))
    yield from ledger.release(None)
    stated_s = _stated_end_s(stream, rate_hz)
    if stated_s and (stated_s - ledger.end_s) * rate_hz > _MISSING_FRAMES:
        yield f"the file is cut short: its last {stated_s - max(ledger.end_s, 0):.2f} s are missing"


def _packets(file: InputContainer, stream: VideoStream) -> Iterator["Packet[VideoStream]"]:
    with suppress(FFmpegError):  # the rest cannot be found, which shows as a cut file
        yield from (packet for packet in file.demux(stream) if packet.size)


def _stated_end_s(stream: VideoStream, rate_hz: float) -> float | None:
    if stream.container.format.name == "avi":  # whose duration FFmpeg scales down to what is left
        return stream.frames * float(stream.time_base or 1 / rate_hz)
    if stream.duration and stream.time_base:
        return float(((stream.start_time or 0) + stream.duration) * stream.time_base)
    with suppress(KeyError, ValueError):
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))  # Matroska
        return 3600 * hours + 60 * minutes + seconds
    return None


class _Ledger:
    def __init__(self) -> None:
        self.end_s = -math.inf
        self._last = _Entry(-1, None, -1, -1)
        self._latest_s = -math.inf
        self._waiting: dict[int, _Entry] = {}
        self._arrived: list[_Entry] = []  # B-frames wait here for the later frame that they are built on
        self._damaged: set[int] = set()
        self._spoilt_after_key: dict[int, int] = {}  # the first damaged serial, by `key`
        self._spoilt_after_anchor: dict[int, int] = {}  # the same for B-frames, whose harm ends sooner

    def enter(self, packet: "Packet[VideoStream]") -> _Entry:
        """Stamps the packet with its serial, which the decoder hands on to the frame."""
        serial, unit_s = self._last.serial + 1, float(packet.time_base or 0)
        time_s = None if packet.pts is None else packet.pts * unit_s
        reordered = time_s is not None and time_s < self._latest_s and not packet.is_keyframe
        if time_s is not None:
            self._latest_s = self._latest_s if reordered else time_s
            self.end_s = max(self.end_s, time_s + (packet.duration or 0) * unit_s)
        key = serial if packet.is_keyframe else self._last.key
        self._last = _Entry(serial, time_s, key, self._last.anchor if reordered else serial)
        if not packet.is_discard:  # trimmed away by an editor
            self._waiting[serial] = self._last
        packet.pts = serial
        return self._last

    def damage(self, entry: _Entry) -> None:
        self._damaged.add(entry.serial)
        if entry.anchor == entry.serial:
            first, group = self._spoilt_after_key, entry.key
        else:
            first, group = self._spoilt_after_anchor, entry.anchor
        first[group] = min(first.get(group, entry.serial), entry.serial)

    def receive(self, frames: list[VideoFrame]) -> Iterator[Decoded | str]:
        for frame in frames:
            entry = self._waiting.pop(self._last.serial if frame.pts is None else frame.pts, None)
            if entry is None:
                continue
            entry.frame = frame
            if frame.is_corrupt:
                self.damage(entry)
            self._arrived.append(entry)
            if entry.anchor == entry.serial or len(self._arrived) > _LONGEST_DELAY:
                yield from self.release(entry)

    def release(self, anchor: _Entry | None) -> Iterator[Decoded | str]:
        """All that is shown up to `anchor`; None at the end of the stream."""
        due, self._arrived = self._arrived, []
        for entry in list(self._waiting.values()):
            if self._reason(entry) and (anchor is None or _place(entry) < _place(anchor)):
                due = sorted([*due, self._waiting.pop(entry.serial)], key=_place)
            elif entry.serial < self._last.serial - _LONGEST_DELAY and not self._reason(entry):
                del self._waiting[entry.serial]
        for entry in due:
            reason, frame, entry.frame = self._reason(entry), entry.frame, None
            yield reason if reason or frame is None else Decoded(frame, entry.time_s)

    def _reason(self, entry: _Entry) -> str:
        if entry.serial in self._damaged:
            return "the frame is cut short or corrupt"
        first = min(
            self._spoilt_after_key.get(entry.key, math.inf),
            self._spoilt_after_anchor.get(entry.anchor, math.inf),
        )
        return "the frame is predicted from a corrupt one" if entry.serial > first else ""


def _place(entry: _Entry) -> tuple[float, int]:
    return entry.time_s or 0.0, entry.serial
