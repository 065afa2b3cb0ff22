"""How many threads to work on, and the pool that shares one job between them."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from lightsweep.processing.errors import UnusableInputError

Item = TypeVar("Item")
Made = TypeVar("Made")

MOST_THREADS = 256
_VARIABLE = "LIGHTSWEEP_THREADS"

_helpers = ThreadPoolExecutor(MOST_THREADS, "lightsweep-core")  # it starts a thread only when none is idle
this_thread = threading.local()
"""Its `spared`, if set, is the count of cores that it leaves to other threads."""


def thread_count() -> int:
    """What the user asked for, or else the cores that this process may use."""
    if not (asked := os.environ.get(_VARIABLE)):
        return usable_cores()
    if not (asked.isdecimal() and 1 <= int(asked) <= MOST_THREADS):
        raise UnusableInputError(f"{_VARIABLE} is {asked!r}; give a number from 1 to {MOST_THREADS}")
    return int(asked)


def use_threads(count: int | None) -> int | None:
    """For this process, and those that it starts. None changes nothing."""
    if count:
        os.environ[_VARIABLE] = str(count)
    return count


@cache
def usable_cores(root: Path = Path("/")) -> int:
    """Those of its affinity mask, but no more than its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    groups, own = root / "sys/fs/cgroup", Path()
    with suppress(OSError):
        own = Path((root / "proc/self/cgroup").read_text().rpartition("::/")[2].strip())
    limits = [[groups / group / "cpu.max"] for group in (own, *own.parents)]
    for files in [*limits, [groups / "cpu/cpu.cfs_quota_us", groups / "cpu/cpu.cfs_period_us"]]:
        with suppress(OSError, ValueError):  # no such group, or no limit
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return min(cores, MOST_THREADS)


def threads_at_hand() -> int:
    """Those that the calling thread may share a job between."""
    return max(thread_count() - int(getattr(this_thread, "spared", 0)), 1)


def on_every_core(work: Callable[[Item], Made], items: Sequence[Item]) -> list[Made]:
    """What `work` makes of each item, which it takes in no set order. The calling thread takes part."""
    left, made = enumerate(items), dict[int, Made]()

    def take_turns() -> None:
        for number, item in left:
            made[number] = work(item)

    others = [_helpers.submit(take_turns) for _ in range(min(threads_at_hand(), len(items)) - 1)]
    try:
        take_turns()
    finally:
        for other in others:
            if not other.cancel():
                other.result()
    return [made[number] for number in range(len(items))]
