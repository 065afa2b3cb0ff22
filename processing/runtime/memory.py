"""Keeps the allocator from giving a frame's memory back, only to fault it in again for the next."""

import ctypes
import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8  # from glibc's malloc.h
_LARGEST_BYTES = 32 * 2**20  # glibc's own limit: a 4K frame fits


def keep_freed_memory() -> None:
    """For the whole process, so only a command calls it. It does nothing without glibc."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_ARENA_MAX, 1)  # or what one thread frees is of no use to the next
        mallopt(_MMAP_THRESHOLD, _LARGEST_BYTES)
        mallopt(_TRIM_THRESHOLD, 4 * _LARGEST_BYTES)
        mallopt(_TOP_PAD, 2 * _LARGEST_BYTES)
