"""Reads ahead in threads, so that decoding overlaps the work on earlier frames."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")

_MOST_FRAMES = 24  # enough to ride out a key frame's slower decoding, and a wait for the optimiser
_MOST_PIXELS = 17_000_000  # two frames of 4K; larger stills are read one ahead for each two threads


def read_ahead(jobs: Iterable[Callable[[], Item]], *, frame_pixels: int, threads: int) -> Generator[Item]:
    """Each job's answer or exception, in order. The threads end with the generator."""
    depth = min(max(_MOST_PIXELS // max(frame_pixels, 1), threads // 2, 1), max(_MOST_FRAMES, threads))
    waiting = iter(jobs)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="read-ahead")
    try:
        started: deque[Future[Item]] = deque(map(pool.submit, islice(waiting, depth)))
        while started:
            item = started.popleft().result()
            started.extend(map(pool.submit, islice(waiting, 1)))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)
