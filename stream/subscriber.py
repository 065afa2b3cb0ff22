"""The receiving side of a stream.

A thread takes frames off the socket as they come, so that the caller's pace decides only which of them
it sees. They are decoded in the caller's thread, and skipped ones never are.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Self

from msgspec.structs import replace

from lightsweep.stream import wire
from lightsweep.stream.backlog import Backlog
from lightsweep.stream.errors import StreamError
from lightsweep.stream.frame import Frame
from lightsweep.stream.link import DisconnectedError, Link
from lightsweep.stream.messages import End, Event, Leave, Next, Reply, State
from lightsweep.stream.packing import unpack
from lightsweep.stream.wire import Packet

_SILENCE_S = 3.0  # six of the daemon's heartbeats
_IN_FLIGHT = 2  # one frame on its way while the request for the next travels back
_MOST_EVENTS = 256  # the oldest go, so a caller that never reads cannot fill the memory
_LARGE_BLOCK = 31 * 2**20  # just under glibc's highest threshold for giving a block its own mapping


class Subscriber:
    """Joins at the first `receive`, whether or not a daemon runs yet, and joins a restarted daemon again.

    `tap` is handed everything that arrives, in the receiving thread, before any frame is skipped.
    `grace_s` is for a caller that can catch up after a stall: see `Backlog`.
    """

    def __init__(
        self,
        endpoint: str,
        keys: str | os.PathLike[str] | None = None,
        tap: Callable[[Packet | Event], None] | None = None,
        *,
        grace_s: float = 0.0,
    ) -> None:
        self.state: State | None = None
        self.unsent = 0  # frames that the daemon dropped, as the link to us was too slow
        self.skipped = 0  # frames that arrived, but were stale before the caller asked
        self.refused = 0  # malformed messages
        self.latency_s = 0.0  # how old the last frame was when it was returned
        self._link, self._tap = Link(endpoint, keys), tap
        self._last: tuple[str, int] | None = None  # the stream and number of the last frame to arrive
        self._ended = False
        self._changed = threading.Condition()  # guards the counts above and everything below
        self._frames = Backlog(grace_s)
        self._events: deque[tuple[int, Event]] = deque(maxlen=_MOST_EVENTS)  # (frames before it, event)
        self._arrived = 0
        self._error: Exception | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._listen, name="subscriber", daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Frame]:
        """Frames only, until the stream ends."""
        while not isinstance(item := self.receive(1.0), End):
            if isinstance(item, Frame):
                yield item

    @property
    def missed(self) -> int:
        """Frames published since we joined that `receive` will never return."""
        return self.unsent + self.skipped

    @property
    def waiting(self) -> int:
        return len(self._frames)

    def receive(self, timeout_s: float) -> Frame | Event | None:
        """The next frame or event, in the order of arrival. A `State` comes only when it has changed."""
        deadline = time.monotonic() + timeout_s
        while isinstance(item := self.receive_packed(deadline - time.monotonic()), Packet):
            try:
                return unpack(item)
            except wire.MalformedError:
                with self._changed:
                    self.refused += 1
        return item

    def receive_packed(self, timeout_s: float) -> Packet | Event | None:
        """As `receive`, for a caller that has no use for the pixels."""
        with self._changed:
            if self._thread.ident is None and not self._closed:
                self._thread.start()
            self._changed.wait_for(lambda: self._frames or self._events or self._error, timeout_s)
            self._drop_stale()
            if self._events and self._events[0][0] <= self._arrived - len(self._frames):
                return self._events.popleft()[1]
            if not self._frames:
                if self._error:
                    raise self._error
                return None
            arrived, packet = self._frames.take()
            self._changed.notify_all()
        if self.state and self.state.kind == "replay":  # its frames keep the time of the recording
            self.latency_s = time.monotonic() - arrived
        else:
            self.latency_s = (time.time_ns() - packet.header.time_ns) / 1e9
        return packet

    def close(self) -> None:
        with self._changed:
            was_closed, self._closed = self._closed, True
            self._changed.notify_all()
        if self._thread.ident is not None:
            self._thread.join()
        elif not was_closed:
            self._link.close()

    @property
    def _lossless(self) -> bool:
        return self.state is not None and self.state.lossless

    def _drop_stale(self) -> None:
        if not self._lossless:
            before = len(self._frames)
            self._frames.drop_stale()
            self.skipped += before - len(self._frames)

    def _listen(self) -> None:
        # Once glibc has freed a block this large, it reuses frames' buffers instead of returning them to the
        # system. Otherwise about one frame in ten pays for fresh pages, which costs more than receiving it.
        bytes(_LARGE_BLOCK)
        try:
            with closing(self._link):
                while not self._closed:
                    try:
                        self._follow_daemon()
                    except DisconnectedError:
                        self._away("the capture daemon has gone")
                self._link.send(Leave())
        except Exception as error:  # raised again in the caller's thread
            with self._changed:
                self._error = error
                self._changed.notify_all()

    def _follow_daemon(self) -> None:
        self._link.send(Next(count=_IN_FLIGHT))
        heard = time.monotonic()
        while not self._closed:
            if parts := self._link.receive(0.1):
                self._handle(parts)
                heard = time.monotonic()
            elif time.monotonic() - heard > _SILENCE_S:
                self._away("the capture daemon is silent")

    def _handle(self, parts: list[wire.Bytes]) -> None:
        try:
            message = wire.decode_from_daemon(parts)
        except wire.NewerVersionError:
            raise
        except wire.MalformedError:
            with self._changed:
                self.refused += 1
            if len(parts) > 1:  # it took the place of a frame that we asked for
                self._link.send(Next())
            return
        if isinstance(message, Reply):
            raise StreamError(f"the daemon refused to stream: {message.error}")
        self._ended = isinstance(message, End)
        if isinstance(message, Packet):
            self._add_frame(message)
        elif message != self.state:
            if self._ended:
                self._link.send(Leave())
            self._add_event(message)

    def _add_frame(self, packet: Packet) -> None:
        header = packet.header
        if self._tap:
            self._tap(packet)
        with self._changed:
            if self._last and self._last[0] == header.stream:
                self.unsent += max(header.number - self._last[1] - 1, 0)
            self._last = header.stream, header.number
            self._frames.add(packet)
            self._arrived += 1
            self._drop_stale()
            self._changed.notify_all()
            self._changed.wait_for(
                lambda: not self._lossless or len(self._frames) <= _IN_FLIGHT or self._closed
            )
        self._link.send(Next())

    def _add_event(self, event: Event) -> None:
        if self._tap:
            self._tap(event)
        with self._changed:
            if isinstance(event, State):
                self.state = event
            self._events.append((self._arrived, event))
            self._changed.notify_all()

    def _away(self, detail: str) -> None:
        if self.state and self.state.condition != "away" and not self._ended:
            self._add_event(replace(self.state, condition="away", detail=detail))
