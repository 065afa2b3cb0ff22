"""What video files and sets of stills have in common."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Protocol

from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import MAX_PIXELS, MAX_SIDE, Frame

DAMAGED = "the file is cut short or corrupt"


@dataclass(frozen=True)
class Unreadable:
    """A cut or corrupt frame. It keeps its index, so that later frames keep theirs."""

    index: int
    name: str
    reason: str


class DamagedError(Exception):
    """One picture cannot be decoded. The message is the reason, without the file's name."""


class Pictures(Protocol):
    """Frames in order. Each pass reads the input again, a few frames ahead, in threads."""

    @property
    def name(self) -> str:
        """The input, for messages."""

    @property
    def count(self) -> int | None:
        """Exact for stills; for video an estimate, or None."""

    @property
    def rate_hz(self) -> float: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """What was ignored or assumed, as lines for the user."""

    def __iter__(self) -> Generator[Frame | Unreadable]:
        """A frame's `sequence` is its index. Closing or dropping the generator stops the reading."""


def check_size(name: str, width: int, height: int) -> None:
    """Refuses a frame past the limits, from its header."""
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise BadSourceError(
            f"{name} is {width}x{height}, past the limit of {MAX_PIXELS // 10**6} megapixels "
            f"and {MAX_SIDE} pixels a side; scale it down"
        )
