"""Why a frame was not fused. `pipeline.wording` makes the sentences."""

from dataclasses import dataclass
from enum import Enum, auto

_DARK, _BRIGHT = 0.06, 0.9  # mean pixel values, as shares of white, that explain a lack of texture


class Cause(Enum):
    TOO_DARK = auto()
    TOO_BRIGHT = auto()
    TOO_PLAIN = auto()
    COVERED = auto()
    NO_MATCH = auto()
    OTHER_PANORAMA = auto()  # facts: its rank by size, and its count of pictures
    TOO_OBLIQUE = auto()
    TOO_SMALL = auto()  # facts: its width and height, and the least side
    OTHER_FORMAT = auto()  # facts: its bits and channels, then the pan's
    OTHER_SIZE = auto()  # facts: its width and height, then the pan's
    EXPOSURE_HIDDEN = auto()
    MOSAIC_FULL = auto()  # facts: the limit, in gigapixels
    BY_ANGLES = auto()  # the one remark on a frame that was fused
    UNMETERED = auto()
    ANGLES_REFUTED = auto()
    HURRIED = auto()
    NOT_KEPT = auto()
    STATED = auto()  # facts: the words of a file's reader, or of an earlier run


@dataclass(frozen=True, slots=True)
class Failure:
    cause: Cause
    facts: tuple[object, ...] = ()


NO_MATCH = Failure(Cause.NO_MATCH)
BY_ANGLES = Failure(Cause.BY_ANGLES)
TOO_OBLIQUE = Failure(Cause.TOO_OBLIQUE)


def may_pass(failure: Failure | None, *, has_angles: bool, stays_flat: bool) -> bool:
    """Whether the frame is worth another try when the mosaic has grown, or has become a sphere."""
    blank = failure is not None and failure.cause in (Cause.TOO_PLAIN, Cause.TOO_BRIGHT, Cause.UNMETERED)
    return failure == NO_MATCH or (blank and has_angles) or (failure == TOO_OBLIQUE and not stays_flat)


def lack_of_texture(level: float) -> Failure:
    """For a frame with no detail, whose mean value is this share of white."""
    return Failure(
        Cause.TOO_DARK if level < _DARK else Cause.TOO_BRIGHT if level > _BRIGHT else Cause.TOO_PLAIN
    )
