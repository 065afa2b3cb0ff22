"""TIFF, through tifffile. Every page but a reduced copy or a mask is a frame."""

import logging
import struct
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL.Image import Exif

from lightsweep.capture.files.colour import Colour
from lightsweep.capture.files.header import ExifTags, Header, tags_from
from lightsweep.capture.files.pictures import DAMAGED, DamagedError
from lightsweep.stream.errors import BadSourceError

_MIN_IS_WHITE, _PALETTE, _YCBCR = 0, 3, 6  # photometric interpretations
_NOT_RGB = (4, 5, 8, 9, 10)  # others: a mask, CMYK, and three kinds of Lab
_JPEG = (6, 7)  # compressions, whose decoder turns YCbCr into RGB; no other does
_ALPHAS = (1, 2)  # of extra samples; 0 is some other measurement

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # damage is reported as a value


def read_headers(path: Path) -> list[Header]:
    with tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in file.pages]
        frames = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]
        return [_header(path, page) for page in frames]


def _header(path: Path, page: tifffile.TiffPage) -> Header:
    if page.dtype is None or page.dtype.kind != "u" or page.dtype.itemsize > 2:
        raise BadSourceError(
            f"{path} holds {page.dtype} samples, not a camera's pixel values; "
            "save it with 8 or 16 bits, unsigned"
        )
    stays_ycbcr = page.photometric == _YCBCR and page.compression not in _JPEG
    if stays_ycbcr or page.photometric in _NOT_RGB or page.samplesperpixel > 4 or page.imagedepth > 1:
        raise BadSourceError(f"{path} is neither grey nor RGB; save it as one of those")
    return Header(
        page.imagewidth,
        page.imagelength,
        bits=None if page.bitspersample == 16 else max(page.bitspersample, 8),
        colour=Colour.of_icc(page.iccprofile),
        tags=read_tags(path, page.imagewidth, page.imagelength, page.offset),
        alpha=any(sample in _ALPHAS for sample in page.extrasamples[-1:]),
        page=page.index,
    )


def read_tags(path: Path, width: int, height: int, offset: int | None = None) -> ExifTags:
    """Of any file with TIFF's structure: its first page's, or those of the page at `offset`."""
    exif = Exif()
    with path.open("rb") as file:
        try:
            start = file.read(4)
            exif.endian, exif.bigtiff = "<" if start[:2] == b"II" else ">", b"+" in start
            file.seek(0)
            exif.load_from_fp(file, offset)
        except (SyntaxError, struct.error, OSError):
            return ExifTags()
        return tags_from(exif, width, height)


def decode(path: Path, page: int) -> NDArray[Any]:
    with tifffile.TiffFile(path) as file:
        found = file.pages[page].aspage()
        if max(map(sum, zip(found.dataoffsets, found.databytecounts, strict=True))) > file.filehandle.size:
            raise DamagedError(DAMAGED)
        pixels, white = found.asarray(maxworkers=1), 2**found.bitspersample - 1
        if found.photometric == _PALETTE and found.colormap is not None:
            return np.asarray((found.colormap.T >> 8).astype(np.uint8)[pixels])
        pixels = np.atleast_3d(np.moveaxis(pixels, 0, -1) if found.axes.startswith("S") else pixels)
        if found.photometric == _MIN_IS_WHITE:  # which says nothing of alpha
            pixels[..., 0] = white - pixels[..., 0]
        return pixels * (255 // white) if white < 255 else pixels
