"""The one place that reads pictures and video, as users bring them."""

from capture.files.opening import open_pictures, open_stills
from capture.files.pictures import Pictures, Unreadable
from capture.files.stills import Stills, read_picture

__all__ = ["Pictures", "Stills", "Unreadable", "open_pictures", "open_stills", "read_picture"]
