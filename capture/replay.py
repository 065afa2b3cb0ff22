"""Plays a recording as the stream that it once was."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import msgspec

from lightsweep.capture.playback import Cue, Playback
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.messages import Change, State
from lightsweep.stream.recording.reader import Recording
from lightsweep.stream.wire import Packet


@dataclass(frozen=True)
class ReplayOptions:
    speed: float = 1.0  # infinite means lossless: as fast as the subscribers take frames
    start_s: float = 0.0
    end_s: float = math.inf
    loop: bool = False


def open_replay(recording: Recording, options: ReplayOptions, log: Callable[[str], None]) -> Playback:
    """`log` hears of damage as the replay comes upon it."""
    whole = options.start_s == 0 and math.isinf(options.end_s) and not options.loop
    lossless = math.isinf(options.speed)
    state = State(
        source=recording.name,
        kind="replay",
        rate_hz=None if lossless or recording.count is None else recording.rate_hz * options.speed,
        count=recording.count if whole else None,
        lossless=lossless,
        notes=recording.notes,
    )
    return Playback(state, _cues(recording, options, state, log))


def _cues(
    recording: Recording, options: ReplayOptions, state: State, log: Callable[[str], None]
) -> Generator[Cue]:
    """Where a loop, or a daemon that was restarted, sets time or sequence back, both carry on instead."""
    last: Frame | JpegFrame | None = None
    played_ns = shift_ns = sequence_shift = 0
    step_ns = round(1e9 / recording.rate_hz)
    told = len(state.notes)
    while True:
        lap_began = last
        for item in _range(recording, options):
            if isinstance(item, State):
                yield played_ns / 1e9 / options.speed, _as_replayed(item, state)
                continue
            if not isinstance(item, Change):
                if last and (last is lap_began or item.time_ns + shift_ns < last.time_ns):
                    shift_ns = last.time_ns + step_ns - item.time_ns
                if last and (last is lap_began or item.sequence + sequence_shift <= last.sequence):
                    sequence_shift = last.sequence + 1 - item.sequence
                item = replace(item, time_ns=item.time_ns + shift_ns, sequence=item.sequence + sequence_shift)
                played_ns += item.time_ns - last.time_ns if last else 0
                last = item
            yield played_ns / 1e9 / options.speed, item
        for note in recording.notes[told:]:
            log(note)
        told = len(recording.notes)
        if not options.loop or last is None:
            return


def _range(recording: Recording, options: ReplayOptions) -> Iterator[Frame | JpegFrame | State | Change]:
    """Yields nothing unless the range holds a frame."""
    from_ns = recording.start_ns + round(options.start_s * 1e9) if options.start_s else 0
    earlier: State | None = None
    inside = False
    for item in recording.items(from_ns):
        if isinstance(item, Packet):
            if (item.header.time_ns - recording.start_ns) / 1e9 >= options.end_s:
                return
            if item.header.time_ns >= from_ns and (frame := _frame(recording, item)):
                if earlier and not inside:
                    yield earlier
                inside = True
                yield frame
        elif isinstance(item, State | Change) and inside:
            yield item
        elif isinstance(item, State):
            earlier = item


def _frame(recording: Recording, packet: Packet) -> Frame | JpegFrame | None:
    header = packet.header
    if header.encoding != "jpeg":
        return recording.decode(packet)
    return JpegFrame(
        bytes(packet.payload), header.shape, header.sequence, header.time_ns, header.exposure, header.camera
    )


def _as_replayed(recorded: State, ours: State) -> State:
    return msgspec.structs.replace(
        recorded,
        condition={"away": "stalled", "waiting": "streaming"}.get(recorded.condition, recorded.condition),
        **{
            field: getattr(ours, field)
            for field in ("source", "kind", "rate_hz", "count", "lossless", "notes")
        },
    )
