"""Lists the cameras that are plugged in, changing nothing on them."""

import sys
from dataclasses import dataclass

from lightsweep.stream.errors import BadSourceError


@dataclass(frozen=True)
class Offer:
    """A size at which a format is offered."""

    width: int
    height: int
    rates_hz: tuple[float, ...] = ()  # each rate, or the two ends of a range
    adjustable: bool = False  # this is the largest of a range of sizes


@dataclass(frozen=True)
class FormatInfo:
    name: str
    usable: bool
    sizes: tuple[Offer, ...]


@dataclass(frozen=True)
class ControlInfo:
    name: str
    value: float | str | None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class CameraInfo:
    source: str
    name: str
    can_lock_exposure: bool = False
    formats: tuple[FormatInfo, ...] = ()  # the best for measurement first
    controls: tuple[ControlInfo, ...] = ()
    missing_controls: tuple[str, ...] = ()
    problem: str | None = None  # why it cannot be used, and the remedy


@dataclass(frozen=True)
class Survey:
    cameras: tuple[CameraInfo, ...]
    notes: tuple[str, ...]


def survey() -> Survey:
    """GenICam discovery broadcasts on every network interface."""
    if sys.platform == "linux":
        from lightsweep.capture.v4l2.listing import list_cameras
    else:
        from lightsweep.capture.webcam import list_cameras
    from lightsweep.capture.genicam.listing import list_cameras as list_industrial

    webcams = list_cameras()
    try:
        return Survey((*webcams, *list_industrial()), ())
    except BadSourceError as absent:
        return Survey(tuple(webcams), (str(absent),))
