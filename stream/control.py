"""Exposure control of a running daemon, from any process."""

import math
import os
import time
from contextlib import closing

from lightsweep.stream import wire
from lightsweep.stream.errors import BadSourceError, StreamError
from lightsweep.stream.link import DisconnectedError, Link
from lightsweep.stream.messages import Action, Command, Reply, State


class CameraControl:
    """Controls the camera of the daemon at `endpoint`. It holds nothing open, and any thread may call it.

    Each method returns the daemon's state, whose `exposure` was read back from the camera. A refusal raises
    a `ValueError`, and no answer within `timeout_s` a `RuntimeError`; the command is then withdrawn.
    """

    def __init__(
        self, endpoint: str, keys: str | os.PathLike[str] | None = None, timeout_s: float = 5.0
    ) -> None:
        if not 0 < timeout_s <= 3600:
            raise BadSourceError(f"a timeout of {timeout_s} s cannot be used; give more than 0, up to 3600")
        self._endpoint, self._keys, self._timeout_s = endpoint, keys, timeout_s

    def status(self) -> State:
        return self._ask("status")

    def auto(self) -> State:
        """Turns AGC on: the camera's if it reports its exposures, otherwise the daemon's."""
        return self._ask("auto")

    def lock(self) -> State:
        """Stops every automatic adjustment. `exposure.not_locked` names any that would not stop."""
        return self._ask("lock")

    def set(
        self,
        *,
        exposure_us: float | None = None,
        gain: float | None = None,
        white_balance_k: float | None = None,
    ) -> State:
        """Locks, at these settings. Those left out keep their present values."""
        values = [None if value is None else float(value) for value in (exposure_us, gain, white_balance_k)]
        if not all(value is None or math.isfinite(value) for value in values):  # JSON would send null
            raise BadSourceError("a setting is not a finite number; give one in the camera's range")
        return self._ask("set", *values)

    def _ask(
        self,
        action: Action,
        exposure_us: float | None = None,
        gain: float | None = None,
        white_balance_k: float | None = None,
    ) -> State:
        deadline = time.monotonic() + self._timeout_s
        command = Command(
            action=action,
            exposure_us=exposure_us,
            gain=gain,
            white_balance_k=white_balance_k,
            deadline_s=self._timeout_s,
        )
        with closing(Link(self._endpoint, self._keys)) as link:
            link.send(command)
            while (left_s := deadline - time.monotonic()) > 0:
                try:
                    parts = link.receive(left_s)
                except DisconnectedError:
                    raise StreamError(f"the daemon at {self._endpoint} hung up; check that it runs") from None
                if parts and isinstance(reply := wire.decode_from_daemon(parts), Reply):
                    if reply.error:
                        raise BadSourceError(reply.error)
                    return reply.state
        raise StreamError(
            f"no answer from {self._endpoint} within {self._timeout_s:g} s; check that a daemon runs there"
        )
