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

MOST_THREADS = 256
_VARIABLE = "LIGHTSWEEP_THREADS"

_helpers = ThreadPoolExecutor(MOST_THREADS, "lightsweep-core")  # it starts a thread only when none is idle
this_thread = threading.local()
"""A thread whose `pause` is set works in the background, and alone."""


def thread_count() -> int:
    """What the user asked for, or else the cores that this process may use."""
    if not (asked := os.environ.get(_VARIABLE)):
        return usable_cores()
    if not (asked.isdecimal() and 1 <= int(asked) <= MOST_THREADS):
        raise UnusableInputError(f"{_VARIABLE} is {asked!r}; give a number from 1 to {MOST_THREADS}")
    return int(asked)


def use_threads(count: int) -> None:
    """For this process, and those that it starts."""
    os.environ[_VARIABLE] = str(count)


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


def on_every_core(work: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Runs `work` on each item, in no set order. The calling thread takes part."""
    left = iter(items)

    def take_turns() -> None:
        for item in left:
            work(item)

    wanted = 0 if hasattr(this_thread, "pause") else min(thread_count(), len(items)) - 1
    others = [_helpers.submit(take_turns) for _ in range(wanted)]
    try:
        take_turns()
    finally:
        for other in others:
            if not other.cancel():
                other.result()
