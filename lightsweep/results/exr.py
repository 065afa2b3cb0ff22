"""OpenEXR files, a band of rows at a time.

The library's supported interface writes only whole images, and its older one hides a failed write. An
uncompressed scan-line file is a header, a table and the rows, so it is written here. Compression would
take ten times as long and save a third, because the low bits of measured radiance are noise.
"""

import os
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import Imath
import numpy as np
import OpenEXR

from lightsweep.processing.arrays import Array
from lightsweep.processing.errors import UnusableInputError

_MAGIC_AND_VERSION = struct.pack("<ii", 20000630, 2)
_HALF_LAYERS = ("count", "clipped", "angles", "confidence")  # three digits are enough for these
_HALF_MAX = 65504


class ExrWriter:
    """Bands must come in order. `environment` marks a full 2:1 sphere as a latitude-longitude map."""

    def __init__(
        self, file: BinaryIO, size: tuple[int, int], layers: Sequence[str], *, environment: bool = False
    ) -> None:
        self._file, self._layers = file, sorted(layers)
        samples = [
            (f"layer {name}", "<f2" if name in _HALF_LAYERS else "<f4", size[:1]) for name in self._layers
        ]
        self._row = np.dtype([("y", "<i4"), ("bytes", "<i4"), *samples])
        header = _header(size, self._layers, environment)
        first_row = len(header) + 8 * size[1]
        file.write(header + (first_row + self._row.itemsize * np.arange(size[1], dtype="<u8")).tobytes())

    def add(self, top: int, band: Mapping[str, Array]) -> None:
        rows = np.empty(len(band[self._layers[0]]), self._row)
        rows["y"], rows["bytes"] = top + np.arange(len(rows)), self._row.itemsize - 8
        for name in self._layers:
            rows[f"layer {name}"] = np.minimum(band[name], _HALF_MAX) if name in _HALF_LAYERS else band[name]
        self._file.write(rows.view(np.uint8).data)


def _header(size: tuple[int, int], layers: Sequence[str], environment: bool) -> bytes:
    channels = b"".join(
        name.encode() + struct.pack("<xi4xii", 1 if name in _HALF_LAYERS else 2, 1, 1) for name in layers
    )
    window = struct.pack("<4i", 0, 0, size[0] - 1, size[1] - 1)
    attributes = [
        ("channels", "chlist", channels + b"\0"),
        ("compression", "compression", b"\0"),
        ("dataWindow", "box2i", window),
        ("displayWindow", "box2i", window),
        ("lineOrder", "lineOrder", b"\0"),
        ("pixelAspectRatio", "float", struct.pack("<f", 1)),
        ("screenWindowCenter", "v2f", struct.pack("<2f", 0, 0)),
        ("screenWindowWidth", "float", struct.pack("<f", 1)),
        *([("envmap", "envmap", b"\0")] if environment else []),
    ]
    fields = (f"{name}\0{kind}\0".encode() + struct.pack("<i", len(v)) + v for name, kind, v in attributes)
    return _MAGIC_AND_VERSION + b"".join(fields) + b"\0"


class ExrRaster:
    """Reads through the library, so a file that another tool has compressed still opens."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = OpenEXR.InputFile(os.fsencode(path.resolve(strict=True)))
            header, whole = self._file.header(), self._file.isComplete()
        except OSError as error:
            raise self._damaged() from error
        window = header["dataWindow"]
        if not whole or (window.min.x, window.min.y) != (0, 0):
            raise self._damaged()
        self.size: tuple[int, int] = window.max.x + 1, window.max.y + 1
        self.layers: tuple[str, ...] = tuple(header["channels"])
        self.read(self.size[1] - 1, self.size[1])  # a cut file is refused now, not after the work

    def read(self, top: int, bottom: int) -> dict[str, Array]:
        as_float = Imath.PixelType(Imath.PixelType.FLOAT)
        try:
            planes = self._file.channels(list(self.layers), as_float, top, bottom - 1)
        except OSError as error:
            raise self._damaged() from error
        arrays = (np.frombuffer(plane, np.float32).reshape(bottom - top, -1) for plane in planes)
        return dict(zip(self.layers, arrays, strict=True))

    def _damaged(self) -> UnusableInputError:
        return UnusableInputError(f"{self._path} is missing, cut short or damaged; copy the result again")
