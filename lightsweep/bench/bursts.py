"""Runs of frames that show the same thing at the same exposure."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.thumbnails import alike, average, thumbnail_of
from lightsweep.processing.errors import UnusableInputError
from lightsweep.stream.frame import Frame

MOST_FRAMES = 16  # their mean has a quarter of the noise, and takes half a second
_MOST_BYTES = 200 << 20  # of one burst: a two-light set holds four in memory


@dataclass(frozen=True, eq=False)
class Burst:
    """One such run. Its `mean` is a picture with less noise."""

    frames: tuple[Frame, ...]
    thumbnail: Array

    @property
    def first(self) -> Frame:
        return self.frames[0]

    @property
    def pixels(self) -> list[Array]:
        return [frame.pixels for frame in self.frames]

    @cached_property
    def mean(self) -> Array:
        return average(self.pixels, self.first.bits) if len(self.frames) > 1 else self.first.pixels


def burst_length(frame: Frame) -> int:
    """How many frames of this size a burst keeps."""
    return int(min(max(_MOST_BYTES // frame.pixels.nbytes, 2), MOST_FRAMES))


def check_same_format(frame: Frame, first: Frame) -> None:
    if frame.pixels.shape != first.pixels.shape or frame.bits != first.bits:
        raise UnusableInputError(
            f"{_described(frame)} but {_described(first)}; calibrate from pictures of one size and format"
        )


def same_format(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Passes frames on, refusing one whose size or format is not the first's."""
    first = None
    for frame in frames:
        check_same_format(frame, first := first or frame)
        yield frame


def bursts_in(frames: Iterable[Frame], least: int) -> Iterator[Burst]:
    """Splits recorded frames wherever the picture or exposure changes. Drops runs shorter than `least`."""
    run: list[Frame] = []
    thumbnails: list[Array] = []
    length = 0
    for frame in same_format(frames):
        thumbnail = thumbnail_of(frame.pixels, frame.bits)
        if run and not (frame.exposure == run[0].exposure and alike(thumbnail, thumbnails[0])):
            if length >= least:
                yield Burst(tuple(run), thumbnails[0])
            run, thumbnails, length = [], [], 0
        if frame.exposure.state != "changing":
            length += 1
            if len(run) < burst_length(frame):
                run.append(frame)
                thumbnails.append(thumbnail)
    if length >= least:
        yield Burst(tuple(run), thumbnails[0])


def _described(frame: Frame) -> str:
    height, width, channels = frame.pixels.shape
    name = frame.name or f"frame {frame.sequence}"
    return f"{name} is {width}x{height} {'colour' if channels == 3 else 'grey'} at {frame.bits} bits"
