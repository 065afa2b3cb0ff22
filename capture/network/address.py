"""A network camera's address, and the part of it that may be shown."""

import re
from dataclasses import dataclass, field
from urllib.parse import SplitResult, quote, unquote, urlsplit

from lightsweep.capture.camera import CameraAbsentError
from lightsweep.stream.errors import BadSourceError

TIMEOUT_S = 5.0
"""How long a camera may take to answer, or stay silent, before its connection is given up."""

_EXAMPLE = "http://192.168.1.20:8080/video"


def is_network_camera(source: str) -> bool:
    return source.lower().startswith(("http://", "https://", "rtsp://"))


def without_secrets(source: str) -> str:
    """Drops a URL's user and password, and its parameters, where some cameras take them instead.

    Works on a malformed URL too, since errors quote those. Any other text is returned as it is.
    """
    scheme, separator, rest = source.partition("://")
    if not separator or scheme in ("tcp", "ipc"):
        return source
    if "=" in rest.rpartition("@")[0]:  # the @ may be inside a parameter, so neither side is safe to show
        return f"{scheme}://..."
    return f"{scheme}://{re.split(r'[?#]|[^/?#]*=', rest.rpartition('@')[2])[0]}"


@dataclass(frozen=True)
class Address:
    shown: str
    parts: SplitResult = field(repr=False)

    @classmethod
    def parse(cls, source: str) -> "Address":
        shown = without_secrets(source)
        try:
            parts = urlsplit(source)
            # With an @ further on, what looks like the host may be a user's name and half a password.
            whole = "@" not in parts.path + parts.query + parts.fragment
            if whole and source.isprintable() and (parts.hostname or "").encode("idna") and parts.port != 0:
                return cls(shown, parts)
        except ValueError:
            pass
        raise BadSourceError(
            f"{shown} is not a camera's address; write it as {_EXAMPLE} or rtsp://USER:PASSWORD@HOST/PATH, "
            "with / ? # and @ in a password as %2F %3F %23 and %40"
        )

    @property
    def login(self) -> tuple[str, str]:
        """The user and the password; empty where none is given."""
        return unquote(self.parts.username or ""), unquote(self.parts.password or "")

    def url(self, *, with_login: bool) -> str:
        login = "{}:{}@".format(*(quote(part, safe="") for part in self.login))
        host = self.parts.netloc.rpartition("@")[2]
        path, query = (quote(part, safe="%/:=&?+,;$!*'()[]") for part in (self.parts.path, self.parts.query))
        netloc = login + host if with_login and any(self.login) else host
        return SplitResult(self.parts.scheme, netloc, path, query, "").geturl()

    def refused(self, status: int) -> BadSourceError:
        """For an HTTP or RTSP status."""
        if status in (401, 403) and any(self.login):
            return BadSourceError(f"{self.shown} refused the user name or password; check both")
        if status in (401, 403):
            return BadSourceError(
                f"{self.shown} needs a password; write {self.parts.scheme}://USER:PASSWORD@ before the host"
            )
        if status == 404:
            return BadSourceError(f"there is no stream at {self.shown}; copy the path that the camera shows")
        return BadSourceError(
            f"{self.shown} answered with status {status}; close other viewers of the camera"
        )

    def unreachable(self, why: object) -> CameraAbsentError:
        return CameraAbsentError(
            f"cannot reach {self.shown} ({why}); check the address, and that the camera is streaming"
        )
