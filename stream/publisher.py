"""The daemon's side of a stream.

Subscribers ask for each frame, so nothing queues in ZeroMQ or the kernel on their behalf: what they have
not asked for waits in a `Backlog`, where it can still be dropped. One thread owns the socket and answers
even while the camera hangs.
"""

import secrets
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq
from msgspec.structs import replace

from lightsweep.stream import wire
from lightsweep.stream.backlog import Backlog
from lightsweep.stream.errors import StreamError
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.listener import Listener
from lightsweep.stream.messages import Change, Command, End, Leave, Message, Next, Reply, State
from lightsweep.stream.packing import pack

MAX_SUBSCRIBERS = 64  # bounds the work of the one thread that serves them
_HEARTBEAT_S = 0.5  # between states, by which a subscriber knows that the daemon lives
_LINGER_S = 2.0  # the wait for subscribers to leave: closing discards what they have not read
_LOSSLESS_LINGER_S = 60.0  # a lossless reader may be busy for long before it takes the last frames
_LOSSLESS_AHEAD = 2  # frames that wait for a reader, so that it never waits for the file
_MOST_COMMANDS = 16  # waiting at once; more means that a client is flooding a slow camera


@dataclass(frozen=True)
class Request:
    """A command that needs the camera."""

    command: Command
    client: bytes
    deadline: float


@dataclass
class _Reader:
    wanted: int = 0
    backlog: Backlog = field(default_factory=Backlog)
    told_end: bool = False


class Publisher:
    """Listens from the start. Leaving its `with` block ends the stream, as "failed" after an exception."""

    def __init__(
        self, endpoint: str, *, keys: Path | None = None, insecure: bool = False, compress: bool = False
    ) -> None:
        self._listener = Listener(endpoint, keys, insecure=insecure)
        self.endpoint = self._listener.endpoint
        self.published = 0
        self._compress = compress
        self._state = State(stream=secrets.token_hex(8))
        self._changed = threading.Condition()  # guards everything below
        self._readers: dict[bytes, _Reader] = {}
        self._requests: deque[Request] = deque()
        self._outbox: deque[tuple[bytes, Message]] = deque()
        self._end: End | None = None
        self._leave_by = float("inf")
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close(End() if error is None else End(reason="failed", detail=str(error)[:1000]))

    @property
    def subscribers(self) -> int:
        return len(self._readers)

    def set_state(self, state: State) -> None:
        """Clients are served from the first call on. The stream's id is filled in here."""
        state = replace(state, stream=self._state.stream)
        if self._thread.ident is None:
            self._state = state
            self._thread.start()
        elif state != self._state:
            with self._changed:
                urgent = _urgent_part(state) != _urgent_part(self._state)
                self._state = state
            if urgent:
                self.announce(state)

    def publish(self, frame: Frame | JpegFrame) -> None:
        """Never waits. The frame's pixels are shared with the socket, not copied."""
        if self._readers:
            packet = pack(frame, self._state.stream, self.published, compress=self._compress)
            with self._changed:
                for reader in self._readers.values():
                    reader.backlog.add(packet)
            self._wake()
        self.published += 1

    def announce(self, event: State | Change) -> None:
        with self._changed:
            self._outbox.extend((client, event) for client in self._readers)
        self._wake()

    def wait_for_demand(self, timeout_s: float) -> bool:
        """Whether there are subscribers and, on a lossless stream, all of them are ready for more."""

        def in_demand() -> bool:
            behind = max((len(reader.backlog) for reader in self._readers.values()), default=None)
            return behind is not None and (behind < _LOSSLESS_AHEAD or not self._state.lossless)

        with self._changed:
            return self._changed.wait_for(in_demand, timeout_s)

    def next_request(self, timeout_s: float = 0.0) -> Request | None:
        """Raises if the serving thread has died, so that a daemon never runs on unheard."""
        if not self._thread.is_alive():
            raise StreamError(f"the socket at {self.endpoint} failed; start the daemon again")
        with self._changed:
            self._changed.wait_for(lambda: self._requests, timeout_s)
            while self._requests:
                if (request := self._requests.popleft()).deadline > time.monotonic():
                    return request
        return None

    def reply(self, request: Request, error: str = "") -> None:
        with self._changed:
            self._outbox.append((request.client, Reply(state=self._state, error=error)))
        self._wake()

    def close(self, end: End) -> None:
        """Sends what is left, then `end`. Only the first call counts."""
        if self._end is not None:
            return
        linger_s = _LOSSLESS_LINGER_S if self._state.lossless and end.reason == "finished" else _LINGER_S
        with self._changed:
            self._end, self._leave_by = end, time.monotonic() + linger_s
        self._wake()
        if self._thread.is_alive():
            self._thread.join()
        self._listener.close()
        self._wake_reader.close()
        self._wake_writer.close()

    def _wake(self) -> None:
        with suppress(BlockingIOError):
            self._wake_writer.send(b"!")

    def _serve(self) -> None:
        listener, poller, beat = self._listener, zmq.Poller(), 0.0
        for source in (listener.socket, listener.authenticator, self._wake_reader.fileno()):
            poller.register(source, zmq.POLLIN)
        while self._end is None or (self._readers and time.monotonic() < self._leave_by):
            ready = dict(poller.poll(100))
            if self._wake_reader.fileno() in ready:
                self._wake_reader.recv(4096)
            if listener.authenticator in ready:
                listener.authenticate()
            with self._changed:
                if listener.socket in ready:
                    client, *parts = listener.socket.recv_multipart()
                    self._handle(client, parts)
                if time.monotonic() > beat:
                    beat = time.monotonic() + _HEARTBEAT_S
                    self._outbox.extend((client, self._state) for client in self._due_a_heartbeat())
                while self._outbox:
                    self._send(*self._outbox.popleft())
                for client, reader in list(self._readers.items()):
                    self._feed(client, reader)
                self._changed.notify_all()

    def _due_a_heartbeat(self) -> list[bytes]:
        """A lossless stream's reader may pause for long. Heartbeats would fill its buffers, and a connection
        that stays full is taken for dead."""
        lossless = self._state.lossless
        return [client for client, reader in self._readers.items() if not (lossless and reader.backlog)]

    def _handle(self, client: bytes, parts: list[bytes]) -> None:
        try:
            message = wire.decode_from_client(parts)
        except wire.MalformedError as error:
            self._send(client, Reply(state=self._state, error=str(error)))
            return
        match message:
            case Next() if client in self._readers:
                self._readers[client].wanted += message.count
            case Next() if len(self._readers) < MAX_SUBSCRIBERS:
                self._readers[client] = _Reader(message.count)
                self._send(client, self._state)
            case Leave():
                self._readers.pop(client, None)
            case Command(action="status"):
                self._send(client, Reply(state=self._state))
            case Command() if len(self._requests) < _MOST_COMMANDS:
                self._requests.append(Request(message, client, time.monotonic() + message.deadline_s))
            case _:
                self._send(
                    client, Reply(state=self._state, error="the daemon has too many clients; try later")
                )

    def _feed(self, client: bytes, reader: _Reader) -> None:
        if not self._state.lossless:
            reader.backlog.drop_stale()
        while reader.backlog and (reader.wanted > 0 or self._end):
            _, packet = reader.backlog.take()
            reader.wanted -= self._send(client, packet.header, packet.payload)
        if self._end and not reader.told_end:
            reader.told_end = self._send(client, self._state) and self._send(client, self._end)

    def _send(self, client: bytes, message: Message, *payload: wire.Bytes) -> bool:
        try:
            self._listener.socket.send_multipart(
                [client, wire.encode(message), *payload], zmq.NOBLOCK, copy=False
            )
        except zmq.Again:  # it has stopped reading
            return False
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            self._readers.pop(client, None)
            return False
        return True


def _urgent_part(state: State) -> object:
    """What subscribers hear of at once. Counts and an AGC's steps wait for the next heartbeat."""
    return state.condition, state.exposure if state.exposure and state.exposure.mode != "auto" else None
