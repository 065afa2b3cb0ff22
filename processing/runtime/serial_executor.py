"""Work on other threads whose results keep their order, so that every run's sums are the same."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from lightsweep.processing.runtime.cores import this_thread, threads_at_hand

Item = TypeVar("Item")
Made = TypeVar("Made")


def map_ahead(work: Callable[[Item], Made], items: Iterable[Item]) -> Iterator[Made]:
    """`map` on every core, reading only a little ahead."""
    items = iter(items)
    if threads_at_hand() == 1:
        for item in items:
            yield work(item)
            if threads_at_hand() > 1:  # this thread has stopped giving way
                break
        else:
            return
    threads = threads_at_hand()
    with ThreadPoolExecutor(threads, "lightsweep-ahead") as pool:
        waiting: deque[Future[Made]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


class SerialExecutor:
    """Runs work one piece at a time, in order, on a thread of its own. It leaves a core to its sender."""

    def __init__(self, name: str) -> None:
        self._runner = ThreadPoolExecutor(1, f"lightsweep-{name}", setattr, (this_thread, "spared", 1))
        self._pending: deque[Future[object]] = deque()

    def send(self, work: Callable[[], object]) -> None:
        self._pending.append(self._runner.submit(work))

    def ask(self, work: Callable[[], Made]) -> Made:
        """Runs it after all that was sent, and waits for its answer. Any thread may call this."""
        return self._runner.submit(work).result()

    @property
    def waiting(self) -> int:
        self.flush(len(self._pending))
        return len(self._pending)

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
