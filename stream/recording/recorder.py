"""Records what a subscriber receives, in a thread of its own so that a slow disk delays nobody."""

import threading
import time
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from lightsweep.stream.messages import Event, State
from lightsweep.stream.recording.writer import RecordingWriter
from lightsweep.stream.wire import MalformedError, Packet

_FLUSH_S = 0.25  # so a killed process loses at most twice this
_MOST_QUEUED_BYTES = 192 * 2**20  # one second of 1080p colour
_MOST_EVENTS_BEFORE_A_FRAME = 64  # they wait in memory until there is a file; the oldest go


class Recorder:
    """Give `add` to a `Subscriber` as its tap. The file is made, or replaced, at the first frame."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.frames = 0
        self.dropped = 0  # arrived, but the disk was too slow or they were malformed
        self.failure: str | None = None  # once set, nothing more is recorded
        self._lossless = False
        self._changed = threading.Condition()
        self._queue: deque[Packet | Event] = deque()
        self._queued_bytes = 0
        self._closed = False
        self._thread = threading.Thread(target=self._write, name="recorder", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, item: Packet | Event) -> None:
        """Waits for the disk only on a lossless stream."""
        with self._changed:
            if isinstance(item, State):
                self._lossless = item.lossless
            if isinstance(item, Packet) and self._lossless:
                self._changed.wait_for(lambda: self._closed or self._queued_bytes < _MOST_QUEUED_BYTES)
            if self._closed:
                return
            if isinstance(item, Packet):
                if self._queued_bytes >= _MOST_QUEUED_BYTES:
                    self.dropped += 1
                    return
                self._queued_bytes += len(item.payload)
            self._queue.append(item)
            self._changed.notify_all()

    def close(self) -> None:
        """Writes what is queued, and the file's index."""
        self._refuse_more()
        self._thread.join()

    def _refuse_more(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _take(self) -> Packet | Event | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed, _FLUSH_S)
            item = self._queue.popleft() if self._queue else None
            if isinstance(item, Packet):
                self._queued_bytes -= len(item.payload)
                self._changed.notify_all()
            return item

    def _write(self) -> None:
        try:
            with ExitStack() as files:
                self._drain_into(files)
        except OSError as error:
            remedy = (
                "what it holds so far can be read; make room or record to another disk"
                if self.frames
                else "choose a folder that you may write in, on a disk with room"
            )
            self.failure = f"cannot write {self.path}: {error.strerror}; {remedy}"
        except Exception as error:
            self.failure = f"recording to {self.path} failed: {error!r}"
        finally:
            self._refuse_more()
            self._queue.clear()

    def _drain_into(self, files: ExitStack) -> None:
        """Events take the time of the frame before them, as the recorder's clock may not be the camera's."""
        writer, time_ns, flushed = None, 0, 0.0
        events: deque[Event] = deque(maxlen=_MOST_EVENTS_BEFORE_A_FRAME)
        while not self._closed or self._queue:
            item = self._take()
            if isinstance(item, Packet):
                time_ns = item.header.time_ns
                if writer is None:
                    self.path.parent.mkdir(parents=True, exist_ok=True)
                    writer = RecordingWriter(files.enter_context(self.path.open("wb")))
            elif item is not None:
                events.append(item)
            if writer is None:
                continue
            while events:
                writer.add_event(events.popleft(), time_ns)
            if isinstance(item, Packet):
                try:
                    writer.add_frame(item)
                except MalformedError:
                    with self._changed:
                        self.dropped += 1
                self.frames = writer.frames
            if time.monotonic() - flushed > _FLUSH_S:
                writer.flush()
                flushed = time.monotonic()
        if writer:
            writer.finish()
