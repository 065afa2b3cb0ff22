"""The frames that wait for one reader. It is what keeps a slow reader in the present."""

import time
from collections import deque

from stream.wire import Packet

FRESH_S = 0.1
"""Long enough to ride out a reader's hiccup, short enough that an operator feels no lag."""

_MOST_BYTES = 128 * 2**20


class Backlog:
    """The owner does the locking."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, Packet]] = deque()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, packet: Packet) -> None:
        self._waiting.append((time.monotonic(), packet))
        self._bytes += len(packet.payload)

    def take(self) -> tuple[float, Packet]:
        """The oldest packet, and when it was added."""
        added, packet = self._waiting.popleft()
        self._bytes -= len(packet.payload)
        return added, packet

    def drop_stale(self) -> None:
        """Always keeps the newest, so the last frame of a stream is never lost."""
        oldest = time.monotonic() - FRESH_S
        while len(self._waiting) > 1 and (self._waiting[0][0] < oldest or self._bytes > _MOST_BYTES):
            self.take()
