"""Where the page is served, and which requests are answered."""

import ipaddress
import re
import secrets
import socket
from dataclasses import dataclass

from lightsweep.processing.errors import UnusableInputError

LOOPBACK, USUAL_PORT = "127.0.0.1", 8570

_HOST_AND_PORT = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]*))(?::([0-9]{1,5}))?")


def parse_address(text: str) -> tuple[str, int]:
    """From `PORT`, `HOST` or `HOST:PORT`."""
    plain = text.strip().lower().removeprefix("http://").removesuffix("/")
    found = _HOST_AND_PORT.fullmatch(f":{plain}" if plain.isdigit() else plain)
    if not plain or not found or int(found[3] or 0) > 65535:
        raise UnusableInputError(
            f"--view-at {text!r} is not an address; give PORT or HOST:PORT, as in 127.0.0.1:8570"
        )
    return found[1] or found[2] or LOOPBACK, int(found[3] or USUAL_PORT)


@dataclass(frozen=True)
class Gate:
    """Decides which requests are answered. Checking `Host` defeats DNS rebinding by a page on the web."""

    names: frozenset[str]
    token: str = ""  # every path starts with it; empty on loopback

    @classmethod
    def at(cls, host: str, bound_ip: str) -> "Gate":
        """`host` is as the user wrote it."""
        if ipaddress.ip_address(bound_ip).is_loopback:
            return cls(frozenset({"localhost", host}))
        machine = socket.gethostname().lower()
        return cls(frozenset({"localhost", host, machine, f"{machine}.local"}), secrets.token_urlsafe(18))

    @property
    def prefix(self) -> str:
        return f"/{self.token}/" if self.token else "/"

    def knows_host(self, header: str) -> bool:
        """The port is not compared, so that an SSH tunnel may use any."""
        if not (found := _HOST_AND_PORT.fullmatch(header.lower())):
            return False
        name = found[1] or found[2]
        try:
            return ipaddress.ip_address(name).is_loopback or bool(self.token)
        except ValueError:
            return name in self.names

    def route(self, path: str) -> str | None:
        """What follows the prefix; None without the right token."""
        start, rest = path[: len(self.prefix)], path[len(self.prefix) :]
        return rest if secrets.compare_digest(start.encode(), self.prefix.encode()) else None
