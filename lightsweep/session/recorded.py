"""Ties an unfinished pan to its recording, which holds more frames than its checkpoint does."""

import json
from collections.abc import Iterator

import msgspec

from lightsweep.atomic import replacing
from lightsweep.session.feed import Replay
from lightsweep.session.workspace import RECORDING_NOTE, Workspace
from lightsweep.stream.frame import Frame

FORMAT = 1


class _StoredNote(msgspec.Struct):
    """The pan's first frame. Its time tells this recording from a later one of the same name."""

    format: int
    path: str
    index: int
    sequence: int
    time_ns: int


def note_recording(workspace: Workspace, index: int, first: Frame) -> None:
    if workspace.recording:
        note = _StoredNote(FORMAT, str(workspace.recording.resolve()), index, first.sequence, first.time_ns)
        with replacing(workspace.root / RECORDING_NOTE) as scratch:
            scratch.write_text(json.dumps(msgspec.to_builtins(note)))  # which can hold any path


def recorded_frames(workspace: Workspace) -> Replay | None:
    """The recording's frames under the pan's indices. If it cannot be used, the workspace's notes say why."""
    if not (path := workspace.root / RECORDING_NOTE).exists():
        return None
    from lightsweep.stream.recording.reader import Recording  # slow to import

    def frames() -> Iterator[tuple[int, Frame]]:
        begun = False
        for frame in recording:
            # If its first frame is missing, one that follows it within seconds is of the same pan.
            begun |= frame.sequence >= note.sequence and 0 <= frame.time_ns - note.time_ns < 2e9
            if begun:
                yield note.index + frame.sequence - note.sequence, frame

    try:
        note = _StoredNote(**json.loads(path.read_bytes()))
        if note.format > FORMAT:
            raise ValueError(f"{path.name} is in a newer format")
        recording = Recording(note.path)
        if next(frames(), None) is None:
            raise ValueError(f"{note.path} holds none of its frames")
    except (ValueError, TypeError, RecursionError) as error:
        why = f"{path.name} is damaged" if isinstance(error, json.JSONDecodeError | UnicodeError) else error
        workspace.notes.append(f"the pan's recording was not used: {why}")
        return None
    return frames
