"""A set of still pictures."""

import os
from collections.abc import Generator
from pathlib import Path

import cv2
import numpy as np

from capture.files.ahead import read_ahead
from capture.files.listing import Listing
from capture.files.pictures import Unreadable
from stream.errors import BadSourceError
from stream.frame import Frame


class Stills:
    rate_hz = 30.0

    def __init__(self, name: str, listing: Listing, bits: int | None = None) -> None:
        self.name, self.paths, self.notes = name, listing.paths, listing.notes
        self.count = len(self.paths)

    def read(self, index: int) -> Frame | Unreadable:
        path = self.paths[index]
        pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
        if pixels is None:
            return Unreadable(index, str(path), "cut short or corrupt")
        pixels = pixels[..., None] if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)
        return Frame(pixels, 8 * pixels.itemsize, index, round(index * 1e9 / self.rate_hz), name=str(path))

    def __iter__(self) -> Generator[Frame | Unreadable]:
        return read_ahead(self.read(index) for index in range(self.count))


def read_picture(path: str | os.PathLike[str]) -> Frame:
    picture = Stills(str(path), Listing((Path(path),))).read(0)
    if isinstance(picture, Unreadable):
        raise BadSourceError(f"{path} is {picture.reason}; copy it again")
    return picture
