"""Chooses a daemon's exposures frame by frame, under a lease."""

import secrets
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Self

from msgspec.structs import replace

from lightsweep.stream.errors import BadSourceError, StreamError
from lightsweep.stream.link import Link
from lightsweep.stream.messages import Command, ControlRanges, State

_RENEWALS_A_LEASE = 4  # so that a few may be late


class Steering:
    """Made by `CameraControl.steer`. A thread sends the requests and renews the lease, so no call waits.

    The daemon puts the camera back as it was at `close`, or when the lease runs out because this process
    has died. While it is steered, frames have the state `auto`, or `changing` where their exposure is unsure.
    """

    def __init__(self, link: Link, ask: Callable[[Link, Command], State], lease_s: float) -> None:
        self._link, self._ask, self._lease_s = link, ask, lease_s
        self._renewal = Command(action="steer", lease=secrets.token_hex(8), lease_s=lease_s)
        self.state = ask(link, self._renewal)
        """The daemon's last answer. Its `exposure` is what the camera made of the last request."""
        self.error = ""
        """Why the last request or renewal failed; empty once one succeeds. Failures are tried again."""
        self._request, self._closed = self._renewal, False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._renew, name="steering", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def ranges(self) -> ControlRanges:
        return self.state.ranges or ControlRanges()

    def request(self, exposure_us: float, gain: float | None = None) -> None:
        """Returns at once. Values are brought within the ranges. A request not yet sent is replaced."""
        if not (0 < exposure_us <= 1e12 and (gain is None or 0 <= gain <= 1e12)):
            raise BadSourceError(f"{exposure_us} us at gain {gain} cannot be set; give positive numbers")
        self._request = replace(
            self._request,
            exposure_us=float(exposure_us),
            gain=self._request.gain if gain is None else float(gain),
        )
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._thread.join()

    def _renew(self) -> None:
        """Each renewal repeats the last request, which restores it after a failure or a restart."""
        with closing(self._link):
            while True:
                self._wake.wait(self._lease_s / _RENEWALS_A_LEASE)
                self._wake.clear()
                if self._closed:
                    break
                try:
                    self.state, self.error = self._ask(self._link, self._request), ""
                except (BadSourceError, StreamError) as error:
                    self.error = str(error)
            with suppress(BadSourceError, StreamError):  # the lease then runs out
                self._ask(self._link, replace(self._renewal, action="release"))
