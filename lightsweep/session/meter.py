"""Measures rate and latency in constant memory, however long the pan."""

import statistics
from collections import Counter, deque
from math import ceil

_RECENT_FRAMES = 30
_STALE_S = 2.0  # with no frame for so long, there is no rate to show
_LONGEST_MS = 10_000


class Meter:
    """One thread calls `count`; any may read."""

    def __init__(self) -> None:
        self.frames = 0
        self._first_s = 0.0
        self._recent_s: deque[float] = deque(maxlen=_RECENT_FRAMES)
        self._recent_ms: deque[float] = deque(maxlen=_RECENT_FRAMES)
        self._frames_by_ms: Counter[int] = Counter()

    def count(self, now_s: float, latency_ms: float | None) -> None:
        if not self.frames:
            self._first_s = now_s
        self.frames += 1
        self._recent_s.append(now_s)
        if latency_ms is not None:
            self._recent_ms.append(latency_ms)
            self._frames_by_ms[min(max(ceil(latency_ms), 0), _LONGEST_MS)] += 1

    def recent_rate_hz(self, now_s: float) -> float:
        times = self._recent_s.copy()
        if len(times) < 2 or now_s - times[-1] > _STALE_S:
            return 0.0
        return _rate(len(times), times[-1] - times[0])

    def recent_latency_ms(self) -> float | None:
        latencies = self._recent_ms.copy()
        return statistics.median(latencies) if latencies else None

    def rate_hz(self) -> float:
        return _rate(self.frames, self._recent_s[-1] - self._first_s) if self.frames else 0.0

    def latency_ms(self, share: float) -> int | None:
        """The latency, rounded up to a millisecond, that this share of all frames did not pass."""
        remaining = ceil(share * self._frames_by_ms.total())
        for milliseconds, frames in sorted(self._frames_by_ms.items()):
            remaining -= frames
            if remaining <= 0:
                return milliseconds
        return None


def _rate(frames: int, span_s: float) -> float:
    return (frames - 1) / span_s if span_s > 0 else 0.0
