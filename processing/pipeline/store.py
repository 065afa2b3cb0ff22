"""Keeps keyframes' pixels on disk, and writes the checkpoint's files after them."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.runtime.serial_executor import SerialExecutor


class KeyframeStore:
    """Writes in its own thread, in order. A file is never changed once it has its name."""

    def __init__(self, folder: Path | None) -> None:
        self._scratch = None if folder else tempfile.TemporaryDirectory(prefix="lightsweep-")
        self.folder = Path(self._scratch.name) if self._scratch else Path(folder or "")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._unwritten: dict[int, Array] = {}
        self._writer = SerialExecutor("disk")
        self._failed = False

    def keyframe(self, image: Image, view: View, *, locked: bool) -> Keyframe:
        """Of a frame that is already here."""
        read = partial(self.pixels, view.index)
        thumbnail = Thumbnail.of(image, encoded=view.camera.photometry.encoded)
        return Keyframe(view, read, thumbnail, image.exposure, image.exposure_exact, locked)

    def keep(self, image: Image, view: View, *, locked: bool) -> Keyframe:
        self.flush(tuning.WAITING_WRITES)
        index, pixels = view.index, image.pixels
        self._unwritten[index] = pixels

        def save(file: IO[bytes]) -> None:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(pixels))
            file.write(pixels.data)

        self.write(_name(index), save, lambda: self._unwritten.pop(index, None))
        return self.keyframe(image, view, locked=locked)

    def pixels(self, index: int) -> Array:
        pixels = self._unwritten.get(index)
        if pixels is None:
            try:
                pixels = np.load(self.folder / _name(index))
            except (FileNotFoundError, ValueError, EOFError) as error:
                raise UnusableInputError(
                    f"{self.folder / _name(index)} is missing or damaged; copy the whole folder again"
                ) from error
        return pixels

    def write(
        self, name: str, save: Callable[[IO[bytes]], object], then: Callable[[], object] = tuple
    ) -> None:
        """Queues a file. After one fails none is written, so a checkpoint never names a missing keyframe."""

        def job() -> None:
            if self._failed:
                return
            scratch = self.folder / f".{name}.part"
            try:
                with scratch.open("wb") as file:
                    save(file)
                scratch.replace(self.folder / name)
            except OSError as error:
                self._failed = True
                scratch.unlink(missing_ok=True)
                raise OSError(
                    f"cannot write in {self.folder}: {error.strerror}; free some space there"
                ) from error
            then()

        self._writer.send(job)

    def flush(self, leave: int = 0) -> None:
        """Waits until at most `leave` writes remain, and raises the error of one that failed."""
        self._writer.flush(leave)

    def close(self) -> None:
        self._writer.close()
        if self._scratch:
            self._scratch.cleanup()


def _name(index: int) -> str:
    return f"frame-{index:08d}.npy"
