"""The frames that wait for one reader. It is what keeps a slow reader in the present."""

import time
from collections import deque
from math import inf

from lightsweep.stream.wire import Packet

FRESH_S = 0.1
"""Long enough to ride out a reader's hiccup, short enough that an operator feels no lag."""

_MOST_BYTES = 128 * 2**20  # for one reader: two thirds of a second of 1080p colour


class Backlog:
    """A queue of packets that drops those older than `FRESH_S`. The owner does the locking.

    A reader that was keeping up, and then stalls, has `grace_s` to catch up before it loses a frame.
    """

    def __init__(self, grace_s: float = 0.0) -> None:
        self._grace_s = grace_s
        self._kept_up_at = self._dropped_at = -inf
        self._waiting: deque[tuple[float, Packet]] = deque()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, packet: Packet) -> None:
        self._waiting.append((time.monotonic(), packet))
        self._bytes += len(packet.payload)

    def take(self) -> tuple[float, Packet]:
        """The oldest packet, and when it was added."""
        added, packet = self._remove()
        now = time.monotonic()
        if now - added < FRESH_S and now - self._dropped_at > self._grace_s:
            self._kept_up_at = added
        return added, packet

    def drop_stale(self) -> None:
        """Always keeps the newest, so the last frame of a stream is never lost."""
        now = time.monotonic()
        oldest = now - FRESH_S if now - self._kept_up_at > self._grace_s else -inf
        while len(self._waiting) > 1 and (self._waiting[0][0] < oldest or self._bytes > _MOST_BYTES):
            self._remove()
            self._dropped_at = now

    def _remove(self) -> tuple[float, Packet]:
        added, packet = self._waiting.popleft()
        self._bytes -= len(packet.payload)
        return added, packet
