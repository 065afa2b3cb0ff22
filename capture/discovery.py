"""Lists the cameras that are plugged in, and leaves each as it was found."""

import sys
from dataclasses import dataclass

from lightsweep.capture.descriptions import CameraInfo
from lightsweep.stream.errors import BadSourceError


@dataclass(frozen=True)
class Discovery:
    cameras: tuple[CameraInfo, ...]
    notes: tuple[str, ...]


def discover() -> Discovery:
    """GenICam discovery broadcasts on every network interface."""
    if sys.platform == "linux":
        from lightsweep.capture.v4l2.listing import list_cameras
    else:
        from lightsweep.capture.webcam import list_cameras
    from lightsweep.capture.genicam.listing import list_cameras as list_industrial

    webcams = list_cameras()
    try:
        return Discovery((*webcams, *list_industrial()), ())
    except BadSourceError as absent:
        return Discovery(tuple(webcams), (str(absent),))
