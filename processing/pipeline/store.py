"""Keeps keyframes' pixels on disk, as compressed TIFF, and writes the checkpoint's files after them.

A keyframe is flushed only when a checkpoint is about to name it, so that a pan seldom waits for the disk.
"""

import tempfile
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Container, Iterator
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO

import imagecodecs
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.runtime.disk import flush
from lightsweep.processing.runtime.serial_executor import SerialExecutor


class KeyframeStore:
    """Writes in its own thread, in order. A file is never changed once it has its name."""

    def __init__(self, folder: Path | None) -> None:
        self._scratch = None if folder else tempfile.TemporaryDirectory(prefix="lightsweep-")
        self.folder = Path(self._scratch.name) if self._scratch else Path(folder or "")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._unwritten: dict[int, Array] = {}
        self._recent, self._recent_lock = OrderedDict[int, Array](), threading.Lock()
        self._writer = SerialExecutor("disk")
        self._failed = False
        self._checksums: dict[int, int] = {}  # these two belong to the writing thread
        self._unflushed: list[Path] = []

    def keyframe(self, image: Image, view: View, *, locked: bool) -> Keyframe:
        """Of a frame that is already here."""
        read = partial(self.pixels, view.index)
        thumbnail = Thumbnail.of(image)
        return Keyframe(
            view,
            read,
            thumbnail,
            image.exposure,
            image.exposure_exact,
            locked,
            reporting=image.reporting,
            angles=image.angles,
        )

    def keep(self, image: Image, view: View, *, locked: bool) -> Keyframe:
        self.save(image.pixels, view.index)
        return self.keyframe(image, view, locked=locked)

    def save(self, pixels: Array, index: int) -> None:
        self.flush(tuning.WAITING_BYTES // pixels.nbytes)
        self._unwritten[index] = self._remember(pixels, index)

        def save(file: IO[bytes]) -> None:
            shown = pixels if pixels.shape[2] == 3 else pixels[..., 0]
            file.write(imagecodecs.tiff_encode(shown, compression="zstd", level=1, predictor=True))

        def job() -> None:
            self._unflushed.append(self._put(keyframe_name(index), save))
            self._checksums[index] = checksum_of(pixels)
            self._unwritten.pop(index, None)

        self._send(job)

    def remove(self, index: int) -> None:
        """A frame that was saved, and that no checkpoint names."""

        def job() -> None:
            self._unflushed.remove(path := self.folder / keyframe_name(index))
            path.unlink()

        self._send(job)

    def keep_only(self, indices: Container[int]) -> None:
        """Deletes what an earlier run wrote after its last checkpoint, which a crash may have cut short."""
        for path in [*_keyframe_files(self.folder), *self.folder.glob(".*.part")]:
            if path.suffix == ".part" or _index_of(path) not in indices:
                path.unlink()

    def pixels(self, index: int) -> Array:
        pixels = self._unwritten.get(index, self._recent.get(index))
        if pixels is None and (pixels := read_keyframe(self.folder, index)) is None:
            raise UnusableInputError(
                f"{self.folder / keyframe_name(index)} is missing or damaged; check the disk"
            )
        return self._remember(pixels, index)

    def checksum(self, index: int) -> int:
        """Of a keyframe that has been written. Only a `save` that was given to `write` may ask."""
        if index not in self._checksums:  # an earlier run wrote it
            self._checksums[index] = checksum_of(self.pixels(index))
        return self._checksums[index]

    def write(self, name: str, save: Callable[[IO[bytes]], object]) -> None:
        """Queues a checkpoint's file. Once it has its name, it and all before it survive a power cut."""

        def save_flushed(file: IO[bytes]) -> None:
            save(file)
            file.flush()
            flush(Path(file.name))

        def job() -> None:
            while self._unflushed:
                flush(self._unflushed.pop())
            self._put(name, save_flushed)
            flush(self.folder)

        self._send(job)

    def flush(self, leave: int = 0) -> None:
        """Waits until at most `leave` writes remain, and raises the error of one that failed."""
        self._writer.flush(leave)

    def close(self) -> None:
        self._writer.close()
        if self._scratch:
            self._scratch.cleanup()

    def _remember(self, pixels: Array, index: int) -> Array:
        """The last that were used stay in memory, since the optimiser reads each many times."""
        fewest = tuning.RECENT_FRAMES if pixels.nbytes <= tuning.VIDEO_BYTES else 0
        with self._recent_lock:
            self._recent[index] = pixels
            self._recent.move_to_end(index)
            while len(self._recent) > max(tuning.RECENT_BYTES // pixels.nbytes, fewest):
                self._recent.popitem(last=False)
        return pixels

    def _send(self, job: Callable[[], None]) -> None:
        """After one job fails none is run, so a checkpoint never names a missing keyframe."""

        def guarded() -> None:
            if self._failed:
                return
            try:
                job()
            except OSError as error:
                self._failed = True
                raise OSError(error.errno, error.strerror or str(error), str(self.folder)) from error

        self._writer.send(guarded)

    def _put(self, name: str, save: Callable[[IO[bytes]], object]) -> Path:
        scratch = self.folder / f".{name}.part"
        try:
            with scratch.open("wb") as file:
                save(file)
            return scratch.replace(self.folder / name)
        finally:
            scratch.unlink(missing_ok=True)


def keyframe_name(index: int) -> str:
    return f"frame-{index:08d}.tif"


def stored_indices(folder: Path) -> list[int]:
    return sorted(set(map(_index_of, _keyframe_files(folder))))


def _keyframe_files(folder: Path) -> Iterator[Path]:
    return folder.glob(f"frame-{'[0-9]' * 8}.[tn][ip][fy]")


def _index_of(path: Path) -> int:
    return int(path.stem.removeprefix("frame-"))


def read_keyframe(folder: Path, index: int) -> Array | None:
    """None if the file is missing or holds no frame."""
    path = folder / keyframe_name(index)
    try:
        if path.exists():
            pixels: Array = np.atleast_3d(imagecodecs.tiff_decode(path.read_bytes()))
        else:
            with path.with_suffix(".npy").open("rb") as file:  # as format 1 has it
                pixels = np.lib.format.read_array(file)
    except (
        FileNotFoundError,
        ValueError,
        EOFError,
        SyntaxError,
        TokenError,
        IndexError,
        imagecodecs.TiffError,
    ):
        return None
    return pixels if pixels.shape[2:] in ((1,), (3,)) and pixels.dtype in (np.uint8, np.uint16) else None


def checksum_of(pixels: Array) -> int:
    """CRC-32 of the values, in C order."""
    return zlib.crc32(np.ascontiguousarray(pixels).data)
