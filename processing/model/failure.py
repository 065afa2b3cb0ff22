"""Why a frame was not fused. `pipeline.wording` makes the sentences."""

from dataclasses import dataclass
from enum import Enum, auto


class Cause(Enum):
    TOO_DARK = auto()
    TOO_BRIGHT = auto()
    TOO_PLAIN = auto()
    NO_MATCH = auto()
    TOO_OBLIQUE = auto()
    TOO_SMALL = auto()  # facts: its width and height, and the least side
    OTHER_FORMAT = auto()  # facts: its bits and channels, then the pan's
    OTHER_SIZE = auto()  # facts: its width and height, then the pan's
    EXPOSURE_HIDDEN = auto()
    MOSAIC_FULL = auto()  # facts: the limit, in gigapixels
    HURRIED = auto()
    NOT_KEPT = auto()
    STATED = auto()  # facts: the words of a file's reader, or of an earlier run


@dataclass(frozen=True, slots=True)
class Failure:
    cause: Cause
    facts: tuple[object, ...] = ()


NO_MATCH = Failure(Cause.NO_MATCH)
"""The one failure that may pass, when the mosaic has grown."""
