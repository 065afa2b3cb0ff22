"""Keeps a stream's frames on disk for the final pass, within a budget."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from lightsweep.processing.model.image import Image
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.runtime.serial_executor import SerialExecutor


class Spool:
    """A file with no name, so nothing is left after a crash. It has one slot for each frame.

    When it is full, every second frame gives way, so those that stay are spread over the whole pan. A frame
    that the disk cannot take, or not in time, is left out: the pan never waits.
    """

    def __init__(self, folder: Path, budget_bytes: int = tuning.SPOOL_BYTES) -> None:
        self._budget_bytes = min(budget_bytes, int(tuning.SPOOL_SHARE * shutil.disk_usage(folder).free))
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._writer = SerialExecutor("spool")
        self._kept: dict[int, tuple[int, Image]] = {}  # by index: the slot, and the image with no pixels
        self._free: list[int] = []
        self._failed: set[int] = set()
        self._slot_bytes = self._offered = 0
        self._stride = 1

    def __len__(self) -> int:
        self._writer.flush()
        return len(self._kept.keys() - self._failed)

    def add(self, image: Image, index: int) -> None:
        pixels, self._offered = image.pixels, self._offered + 1
        self._slot_bytes = self._slot_bytes or pixels.nbytes
        behind = self._writer.waiting * pixels.nbytes > tuning.SPOOL_QUEUE_BYTES
        if (
            behind
            or self._offered % self._stride
            or not pixels.nbytes <= self._slot_bytes <= self._budget_bytes
        ):
            return
        if not self._free and (len(self._kept) + 1) * self._slot_bytes > self._budget_bytes:
            self._free, self._stride = [self._kept.pop(k)[0] for k in list(self._kept)[::2]], 2 * self._stride
        slot = self._free.pop() if self._free else len(self._kept)
        self._kept[index] = slot, replace(image.without_pixels(), valid=image.valid)

        def write() -> None:
            self._failed.add(index)
            with suppress(OSError):
                self._file.seek(slot * self._slot_bytes)
                if self._file.write(pixels.data) == pixels.nbytes:
                    self._failed.discard(index)

        self._writer.send(write)

    def __iter__(self) -> Iterator[tuple[int, Image]]:
        self._writer.flush()
        for index, (slot, image) in self._kept.items():
            if index not in self._failed:
                self._file.seek(slot * self._slot_bytes)
                pixels = np.fromfile(self._file, image.pixels.dtype, image.pixels.size)
                yield index, replace(image, pixels=pixels.reshape(image.pixels.shape))

    def close(self) -> None:
        self._writer.close()
        self._file.close()
