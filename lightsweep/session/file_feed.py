"""Frames read straight from files, so that none is dropped."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from lightsweep.caller import option
from lightsweep.capture.files import Pictures, Unreadable
from lightsweep.capture.files.stills import Stills
from lightsweep.images import image_from
from lightsweep.options.angles import read_angles
from lightsweep.options.ending import Span
from lightsweep.session.feed import Arrival, Replay
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame

if TYPE_CHECKING:
    from lightsweep.processing.model.image import Image
    from lightsweep.processing.model.settings import Settings
    from lightsweep.processing.model.stage import Stage


class FileFeed:
    live = False
    dropped = 0
    trouble = ""
    control = None

    def __init__(
        self,
        pictures: Pictures,
        *,
        stage: "Stage | None" = None,
        bits: int | None = None,
        bayer: str | None = None,
        angles: Path | None = None,
        span: Span | None = None,
    ) -> None:
        self.stage, self.bits, self.bayer = stage, bits, bayer  # what the user said of the pictures
        self.name, self.count = pictures.name, pictures.count
        self.span, self._pictures = span or Span(), pictures
        paths = pictures.paths if isinstance(pictures, Stills) else ()
        self.angles = read_angles(angles, paths) if angles else None
        if self.span.end and self.count:
            self.count = min(self.count, round(self.span.end * pictures.rate_hz))
        self._taken = self._without_angles = 0

    @property
    def notes(self) -> tuple[str, ...]:
        if not (self.angles and self._without_angles):
            return self._pictures.notes
        return (
            *self._pictures.notes,
            f"{self.angles.path} has no angles for {self._without_angles} of the {self._taken} frames; "
            "count frames from 0, and times in seconds from the first frame",
        )

    @property
    def files(self) -> list[Path]:
        if isinstance(self._pictures, Stills):
            return list(dict.fromkeys(self._pictures.paths))
        return [Path(self.name)]

    def arrivals(self) -> Generator[Arrival | Unreadable | None]:
        with closing(self._read()) as pictures:
            for index, picture in pictures:
                if isinstance(picture, Unreadable):
                    yield picture
                else:
                    self._taken += 1
                    self._without_angles += picture.angles_rad is None
                    yield Arrival(index, picture)

    def replay(self) -> Replay:
        return self._again

    def is_set(self, settings: "Settings") -> bool:
        from lightsweep.processing.pipeline.stills import is_set  # slow to import

        if not isinstance(self._pictures, Stills):
            return False
        stills: Stills = self._pictures

        def read(index: int) -> "Image | None":
            return image_from(frame) if isinstance(frame := stills.read(index), Frame) else None

        return bool(self.stage) or is_set(settings, stills.count, read)

    def _read(self) -> Generator[tuple[int, Frame | Unreadable]]:
        """Those in the span, with their angles. Pictures get no time, since their rate is only nominal."""
        first_ns, elapsed_s, latest_s, found = None, 0.0, 0.0, False
        with closing(iter(self._pictures)) as pictures:
            for index, picture in enumerate(pictures):
                if isinstance(picture, Frame):
                    time_ns = 0 if isinstance(self._pictures, Stills) else picture.time_ns
                    first_ns = time_ns if first_ns is None else first_ns
                    latest_s = max(latest_s, elapsed_s := (time_ns - first_ns) / 1e9)
                    angles = self.angles.at(index, elapsed_s, time_ns / 1e9) if self.angles else None
                    picture = replace(picture, time_ns=time_ns, angles_rad=angles)
                if latest_s >= (self.span.end or inf):
                    break
                if found := latest_s >= (self.span.start or 0):
                    yield index, picture
        if self.span and not found:
            raise BadSourceError(
                f"{self.name} has no frame in that range; the nearest is at {latest_s:.2f} s, "
                f"so change {option('start')}"
            )

    def _again(self) -> Iterator[tuple[int, Frame]]:
        for index, picture in self._read():
            if isinstance(picture, Frame):
                yield index, picture
