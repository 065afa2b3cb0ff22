"""Loads Aravis, which is optional, and connects to a camera."""

from functools import cache
from typing import Any

from lightsweep.capture.camera import CameraAbsentError
from lightsweep.stream.errors import BadSourceError


@cache
def library() -> tuple[Any, Any]:
    """The modules `Aravis` and `GLib`."""
    try:
        import gi

        gi.require_version("Aravis", "0.8")
        from gi.repository import Aravis, GLib
    except (ImportError, ValueError):
        raise BadSourceError(
            "GigE and USB3 Vision cameras need Aravis: run `sudo apt install gir1.2-aravis-0.8 "
            "libgirepository1.0-dev libcairo2-dev pkg-config gcc` and `pip install 'lightsweep[genicam]'`"
        ) from None
    return Aravis, GLib


def connect(identity: str) -> Any:
    """An `Aravis.Camera`. An empty identity takes the first one found."""
    aravis, glib = library()
    if identity.startswith("Fake_"):  # Aravis's built-in camera, for trying things out
        aravis.enable_interface("Fake")
    try:
        return aravis.Camera.new(identity or None)
    except glib.Error as error:
        if "ACCESS" in error.message.upper():
            raise BadSourceError(
                f"no permission for genicam:{identity}; install Aravis's udev rules and plug it in again"
            ) from None
        raise CameraAbsentError(
            f"cannot reach genicam:{identity} ({error.message}); check its cable, or see `lightsweep cameras`"
        ) from None
