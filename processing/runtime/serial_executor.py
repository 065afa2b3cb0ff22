"""Work that its caller need not wait for."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait


class SerialExecutor:
    """Run one at a time, in order, on a thread of their own."""

    def __init__(self, name: str) -> None:
        self._runner = ThreadPoolExecutor(1, f"lightsweep-{name}")
        self._pending: deque[Future[object]] = deque()

    def send(self, errand: Callable[[], object]) -> None:
        self._pending.append(self._runner.submit(errand))

    def flush(self, leave: int = 0) -> None:
        """Waits until at most `leave` remain. If one failed, waits for all and raises its error alone."""
        while self._pending and (len(self._pending) > leave or self._pending[0].done()):
            if error := self._pending[0].exception():
                wait(self._pending)
                self._pending.clear()
                raise error
            self._pending.popleft()

    def close(self) -> None:
        self._runner.shutdown()
