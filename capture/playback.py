"""Feeds that play frames from a file at their own pace."""

import time
from collections.abc import Generator
from dataclasses import replace
from typing import TypeAlias

import msgspec

from lightsweep.capture.camera import OutOfFramesError, Spoiled
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.messages import Change, Command, State
from lightsweep.stream.packing import pack

Cue: TypeAlias = tuple[float, Frame | JpegFrame | Change | State | Spoiled]
"""Something to publish, and how many seconds after the start."""

_MOST_CATCHING_UP_S = 0.05  # after a longer delay the clock slips: a burst would overrun subscribers
_NO_ALPHA = "a stream cannot mark transparent pixels; to leave them out, run `mosaic` on the files"


class Playback:
    waits_for_subscriber = True

    def __init__(self, state: State, cues: Generator[Cue]) -> None:
        self._state, self._cues = state, cues
        self._start: float | None = None
        self._cue = next(cues, None)  # so that an input with nothing to play is refused at once
        if self._cue is None:
            raise BadSourceError(f"{state.source} has no frames to play; check the file and the range")
        if isinstance(first := self._cue[1], Frame):
            header = pack(first).header  # refuses frames past the stream's limit
            self._state = msgspec.structs.replace(state, width=header.width, height=header.height)

    def state(self) -> State:
        return self._state

    def next(self, timeout_s: float) -> Frame | JpegFrame | Change | None:
        self._cue = self._cue or next(self._cues, None)
        if self._cue is None:
            raise OutOfFramesError
        due_s, item = self._cue
        if self._start is None:
            self._state = msgspec.structs.replace(self._state, condition="streaming")
            self._start = time.monotonic() - due_s
        early_s = self._start + due_s - time.monotonic()
        time.sleep(min(max(early_s, 0), timeout_s))
        if early_s > timeout_s:
            return None
        self._start += max(-early_s - _MOST_CATCHING_UP_S, 0)
        self._cue = None
        match item:
            case Spoiled():
                self._state = msgspec.structs.replace(self._state, dropped=self._state.dropped + 1)
                return None
            case State():
                self._state = item
                return None
            case Frame() if self._state.kind == "file":
                if item.valid is not None and _NO_ALPHA not in (notes := self._state.notes):
                    self._state = msgspec.structs.replace(self._state, notes=(*notes, _NO_ALPHA))
                return replace(item, time_ns=time.time_ns() + round(min(early_s, 0) * 1e9))
        return item

    def obey(self, command: Command) -> Change:
        raise BadSourceError(f"{self._state.source} is a file, whose exposure is fixed; control a camera")

    def close(self) -> None:
        self._cues.close()
