"""TIFF, through tifffile, and through OpenCV for the compressions that tifffile lacks."""

import logging
import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL.Image import Exif

from lightsweep.capture.files.header import ExifTags, Header, tags_from
from lightsweep.capture.files.orientation import upright
from lightsweep.capture.files.pictures import DAMAGED, DamagedError
from lightsweep.stream.errors import BadSourceError

_MIN_IS_WHITE, _PALETTE = 0, 3
_PLAIN_COMPRESSIONS = (1, 8, 32946)  # none, and deflate under both its numbers
_UNDO = {6: 8, 8: 6}  # every other orientation undoes itself

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # damage is reported as a value


def read_header(path: Path) -> Header:
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        if page.dtype is None or page.dtype.kind != "u" or page.dtype.itemsize > 2:
            raise BadSourceError(
                f"{path} holds {page.dtype} samples, not a camera's pixel values; "
                "save it with 8 or 16 bits, unsigned"
            )
        if page.photometric in (4, 5, 8, 9, 10) or page.samplesperpixel > 4 or page.imagedepth > 1:
            raise BadSourceError(f"{path} is neither grey nor RGB; save it as one of those")
        return Header(
            page.imagewidth,
            page.imagelength,
            bits=None if page.bitspersample > 8 else 8,
            tags=read_tags(path, page.imagewidth, page.imagelength),
            alpha=bool(page.extrasamples),
            pages=sum(not other.keyframe.is_reduced for other in file.pages if other.keyframe),
        )


def read_tags(path: Path, width: int, height: int) -> ExifTags:
    """Of any file with TIFF's structure."""
    exif = Exif()
    with path.open("rb") as file:
        try:
            exif.load_from_fp(file)
        except (SyntaxError, struct.error, OSError):
            return ExifTags()
        return tags_from(exif, width, height)


def decode(path: Path) -> NDArray[Any]:
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > file.filehandle.size:
            raise DamagedError(DAMAGED)
        if page.compression not in _PLAIN_COMPRESSIONS or page.bitspersample not in (8, 16):
            return _decode_with_opencv(path, int(page.tags.valueof(274, 1)))
        pixels = page.asarray(maxworkers=1)
        if page.photometric == _PALETTE and page.colormap is not None:
            pixels = (page.colormap.T >> 8).astype(np.uint8)[pixels]
        elif page.photometric == _MIN_IS_WHITE:
            pixels = ~pixels
        return np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels


def _decode_with_opencv(path: Path, orientation: int) -> NDArray[Any]:
    pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise DamagedError(DAMAGED)
    if pixels.ndim == 3:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB if pixels.shape[2] == 3 else cv2.COLOR_BGRA2RGBA)
    return upright(np.atleast_3d(pixels), _UNDO.get(orientation, orientation))  # OpenCV has turned it
