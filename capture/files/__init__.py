"""The one place that reads pictures and video, as users bring them."""

from lightsweep.capture.files.opening import open_pictures, open_stills
from lightsweep.capture.files.pictures import Pictures, Unreadable
from lightsweep.capture.files.stills import Stills, read_picture

__all__ = ["Pictures", "Stills", "Unreadable", "open_pictures", "open_stills", "read_picture"]
