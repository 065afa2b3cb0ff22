"""Keeps a pan's frames on disk for the final pass, within a budget."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.image import Image
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.runtime.serial_executor import SerialExecutor


class Spool:
    """A file with no name, so nothing is left after a crash. A frame takes a slot; a larger one, several.

    When it is full, every second frame gives way, so those that stay are spread over the whole pan. A frame
    that the disk cannot take is left out. So is one that it cannot take in time, unless the pan `waits`.
    """

    def __init__(self, folder: Path, budget_bytes: int = tuning.SPOOL_BYTES, *, waits: bool = False) -> None:
        self._waits = waits
        self._budget_bytes = min(budget_bytes, int(tuning.SPOOL_SHARE * shutil.disk_usage(folder).free))
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._writer = SerialExecutor("spool")
        self._kept: dict[int, tuple[list[int], Image]] = {}  # by index: slots, and the image with no pixels
        self._free: list[int] = []
        self._failed: set[int] = set()
        self._slot_bytes = self._slots = self._offered = 0
        self._stride = 1

    def __len__(self) -> int:
        self._writer.flush()
        return len(self._kept.keys() - self._failed)

    def add(self, image: Image, index: int) -> None:
        pixels, self._offered = image.pixels, self._offered + 1
        self._slot_bytes = self._slot_bytes or pixels.nbytes
        if self._waits:
            self._writer.flush(tuning.SPOOL_QUEUE_BYTES // pixels.nbytes)
        behind = self._writer.waiting * pixels.nbytes > tuning.SPOOL_QUEUE_BYTES
        needed, room = -(-pixels.nbytes // self._slot_bytes), self._budget_bytes // self._slot_bytes
        if behind or self._offered % self._stride or needed > room:
            return
        while needed > len(self._free) + room - self._slots:
            self._free += [slot for k in list(self._kept)[::2] for slot in self._kept.pop(k)[0]]
            self._stride *= 2
        fresh = max(needed - len(self._free), 0)
        self._free, self._slots = [*self._free, *range(self._slots, self._slots + fresh)], self._slots + fresh
        slots = [self._free.pop() for _ in range(needed)]
        self._kept[index] = slots, replace(image.without_pixels(), valid=image.valid)

        def write() -> None:
            self._failed.add(index)
            with suppress(OSError):
                if sum(map(self._file.write, self._pieces(pixels, slots))) == pixels.nbytes:
                    self._failed.discard(index)

        self._writer.send(write)

    def indices(self) -> list[int]:
        return list(self._kept)

    def read(self, index: int) -> Image | None:
        """None if it was left out. Any thread may call this, even while frames are added."""

        def read() -> Image | None:
            if (kept := self._kept.get(index)) is None or index in self._failed:
                return None
            slots, image = kept
            pixels = np.empty(image.pixels.shape, image.pixels.dtype)
            for piece in self._pieces(pixels, slots):
                self._file.readinto(piece)
            return replace(image, pixels=pixels)

        return self._writer.ask(read)

    def __iter__(self) -> Iterator[tuple[int, Image]]:
        return ((index, image) for index in self.indices() if (image := self.read(index)))

    def _pieces(self, pixels: Array, slots: list[int]) -> Iterator[memoryview]:
        """Their bytes for each slot in turn, with the file at that slot."""
        data = np.ascontiguousarray(pixels).data.cast("B")
        for number, slot in enumerate(slots):
            self._file.seek(slot * self._slot_bytes)
            yield data[number * self._slot_bytes : (number + 1) * self._slot_bytes]

    def close(self) -> None:
        self._writer.close()
        self._file.close()
