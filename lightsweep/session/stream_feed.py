"""Frames from a capture daemon, through its stalls and restarts."""

import re
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from lightsweep.capture.files import Unreadable, open_pictures
from lightsweep.session.child import Child
from lightsweep.session.feed import Arrival, Replay
from lightsweep.session.file_feed import FileFeed
from lightsweep.stream.control import CameraControl
from lightsweep.stream.errors import BadSourceError, StreamError
from lightsweep.stream.frame import Frame
from lightsweep.stream.messages import End, State
from lightsweep.stream.recording.reader import Recording
from lightsweep.stream.recording.recorder import Recorder
from lightsweep.stream.subscriber import Subscriber

_POLL_S = 0.1
_LATE_S = 0.06  # a frame this old, with others behind it, would push them past 100 ms if it were fused
_GRACE_S = 0.5  # to catch up after a stall, by leaving frames unfused, before any is dropped
_FEW = 0.1  # a smaller share of dropped frames is counted in the summary, but is no warning
_DEEP_FORMAT = re.compile(r"(?<!NV)1[0246]")  # as Y16 or BayerRG12; NV12 has 8 bits
_TROUBLE = {"unplugged": "camera unplugged", "stalled": "camera stalled"}


class StreamFeed:
    """Waits for a first daemon as long as it takes, and `patience_s` for one that has gone.

    A frame's index is its sequence number, raised after a restart so that indices keep rising.
    `resources`, such as the daemon itself, are released as soon as the pan has its frames.
    """

    def __init__(
        self,
        name: str,
        endpoint: str,
        resources: ExitStack,
        *,
        keys: Path | None = None,
        patience_s: float = 0.0,
        child: Child | None = None,
        record: Path | None = None,
    ) -> None:
        self.name, self.dropped = name, 0
        self._resources, self._patience_s, self._child, self._record = resources, patience_s, child, record
        self._recorder = resources.enter_context(Recorder(record)) if record else None
        tap = self._recorder.add if self._recorder else None
        self._subscriber = resources.enter_context(Subscriber(endpoint, keys, tap, grace_s=_GRACE_S))
        self._control = CameraControl(endpoint, keys)
        self._state: State | None = None
        self._gone_s: float | None = None  # since when there has been no daemon
        self._stopped = False  # it said goodbye
        self._arrived = self._restarts = self._offset = self._missed = 0
        self._last: tuple[str, int] | None = None  # the latest frame's stream and sequence
        self._recorded: dict[tuple[int, int], int] = {}  # indices by time and sequence

    @property
    def live(self) -> bool:
        return not (self._state and self._state.lossless)

    @property
    def count(self) -> int | None:
        return self._state.count if self._state and not self._restarts else None

    @property
    def control(self) -> CameraControl | None:
        return self._control if self._state and self._state.kind == "camera" else None

    @property
    def trouble(self) -> str:
        if self._gone_s is not None:
            return f"the capture daemon has gone: waiting up to {self._patience_s:g} s for it to restart"
        if self._state is None:
            return "" if self._child else f"no daemon at {self.name} yet: start `lightsweep capture`"
        trouble, detail = _TROUBLE.get(self._state.condition, ""), self._state.detail
        return trouble and (detail if trouble in detail else f"{trouble}: {detail}".removesuffix(": "))

    @property
    def notes(self) -> tuple[str, ...]:
        notes = list(self._state.notes if self._state else ())
        if self._state and self._state.exposure and (free := self._state.exposure.not_locked):
            notes.append(f"the camera could not lock {', '.join(free)}")
        if self.dropped > _FEW * (sent := self.dropped + self._arrived):
            notes.append(f"{self.dropped} of {sent} frames never reached the mosaic; lower the rate or size")
        if self._recorder and self._recorder.failure:
            notes.append(f"the recording is cut short: {self._recorder.failure}")
        elif self._recorder and self._recorder.dropped:
            notes.append(f"the recording lacks {self._recorder.dropped} frames; record to a faster disk")
        return tuple(notes)

    def arrivals(self) -> Generator[Arrival | Unreadable | None]:
        with self._resources:
            while True:
                match item := self._subscriber.receive(_POLL_S):
                    case Frame():
                        yield self._arrival(item)
                        continue
                    case End(reason="finished"):
                        return
                    case End(reason="failed"):
                        raise StreamError(item.detail or "the capture daemon failed; see its messages")
                    case End():
                        self._gone_s, self._stopped = time.monotonic(), True
                    case State(condition="away"):
                        self._gone_s = self._gone_s or time.monotonic()
                    case State():
                        self._state, self._gone_s, self._stopped = item, None, False
                if self._given_up():
                    return
                yield None

    def replay(self) -> Replay | None:
        if self._child and self._state and self._state.kind == "file":
            return FileFeed(open_pictures(self.name, bayer=self._child.bayer)).replay()
        return self._read_recording if self._recorder and not self._recorder.failure else None

    def is_shallow(self) -> bool:
        if self._child:  # any other daemon may not be there yet
            with suppress(BadSourceError, StreamError):
                if (state := self._control.status()).kind == "camera":
                    return not _DEEP_FORMAT.search(state.format)
                with closing(iter(open_pictures(self.name))) as frames:
                    return isinstance(first := next(frames, None), Frame) and first.bits <= 8
        return False

    def _arrival(self, frame: Frame) -> Arrival:
        stream = self._state.stream if self._state else ""
        self._arrived += 1
        if self._last is None:
            self.dropped += self._subscriber.missed
        elif stream == self._last[0] and frame.sequence > self._last[1]:
            self.dropped += frame.sequence - self._last[1] - 1
        else:
            self._restarts += 1
            self._offset += self._last[1] + 1 - frame.sequence
        self._last, index = (stream, frame.sequence), frame.sequence + self._offset
        if self._recorder:
            self._recorded[frame.time_ns, frame.sequence] = index
        age_s, missed = self._subscriber.latency_s, self._subscriber.missed
        late = (age_s > _LATE_S and self._subscriber.waiting > 0) or missed > self._missed
        self._missed = missed
        return Arrival(index, frame, age_s, backlog=late and self.live)

    def _given_up(self) -> bool:
        """True if the daemon was stopped and has not come back. One that died is an error."""
        if self._child and (failure := self._child.failure()):
            raise StreamError(failure)
        if self._gone_s is None or time.monotonic() < self._gone_s + self._patience_s:
            return False
        if self._stopped:
            return True
        raise StreamError(f"the capture daemon went away and was not back within {self._patience_s:g} s")

    def _read_recording(self) -> Iterator[tuple[int, Frame]]:
        assert self._record is not None
        for frame in Recording(self._record):
            if (index := self._recorded.get((frame.time_ns, frame.sequence))) is not None:
                yield index, frame
