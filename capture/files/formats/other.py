"""BMP, WebP, AVIF and JPEG 2000, through Pillow."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile

from lightsweep.capture.files.header import Header, tags_from
from lightsweep.capture.files.pictures import DamagedError
from lightsweep.stream.errors import BadSourceError

_FORMATS = ("BMP", "WEBP", "AVIF", "JPEG2000")


def read_header(path: Path) -> Header:
    if path.suffix.lower() in (".heic", ".heif"):
        raise BadSourceError(f"{path} is HEIC, which cannot be read; export it as JPEG or TIFF")
    with path.open("rb") as file:
        image = _open(file)
        return Header(
            *image.size,
            bits=None if image.mode == "I;16" else 8,
            tags=tags_from(image.getexif(), *image.size),
            alpha=image.mode in ("RGBA", "LA"),
        )


def decode(path: Path) -> NDArray[Any]:
    with path.open("rb") as file:
        image = _open(file)
        return np.asarray(image if image.mode in ("L", "LA", "I;16", "RGB", "RGBA") else image.convert("RGB"))


def _open(file: BinaryIO) -> ImageFile.ImageFile:
    """`Image.open` would apply Pillow's own size limit, which is below ours and shared by the process."""
    Image.init()
    start = file.read(16)
    file.seek(0)
    for name in _FORMATS:
        factory, accepts = Image.OPEN[name]
        if accepts is not None and accepts(start) is True:
            return factory(file, "")
    raise DamagedError("the file is not a picture in any known format")
