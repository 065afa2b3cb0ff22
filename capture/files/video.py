"""A video file."""

from collections.abc import Generator
from pathlib import Path

import av
import numpy as np

from capture.files.ahead import read_ahead
from capture.files.pictures import Unreadable
from stream.frame import Frame


class Video:
    def __init__(self, path: Path) -> None:
        self.name, self.notes = str(path), ()
        with av.open(self.name) as file:
            stream = file.streams.video[0]
            self.count, self.rate_hz = stream.frames or None, float(stream.average_rate or 30)

    def __iter__(self) -> Generator[Frame | Unreadable]:
        return read_ahead(self._frames())

    def _frames(self) -> Generator[Frame | Unreadable]:
        with av.open(self.name) as file:
            for index, frame in enumerate(file.decode(video=0)):
                pixels = np.rot90(frame.to_ndarray(format="rgb24"), round(frame.rotation / 90))
                yield Frame(np.ascontiguousarray(pixels), 8, index, round(frame.time * 1e9), name=self.name)
