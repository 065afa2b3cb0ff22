"""Reads ahead in a thread, so that decoding overlaps the work on earlier frames."""

import threading
from collections import deque
from collections.abc import Generator
from contextlib import closing

from capture.files.pictures import Unreadable
from stream.frame import Frame

_MOST_FRAMES = 4  # enough to ride out a key frame's slower decoding
_MOST_BYTES = 32 * 2**20  # past this, large stills wait one at a time


def read_ahead(items: Generator[Frame | Unreadable]) -> Generator[Frame | Unreadable]:
    """The same items, and the same exception at the same place. The thread ends with the generator."""
    shelf = _Shelf()
    thread = threading.Thread(target=shelf.fill, args=(items,), name="read-ahead", daemon=True)
    thread.start()
    try:
        while (item := shelf.take()) is not None:
            yield item
    finally:
        shelf.abandon()
        if thread is not threading.current_thread():  # the collector may run in any thread
            thread.join()


class _Shelf:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._items: deque[Frame | Unreadable] = deque()
        self._error: BaseException | None = None
        self._ended = False

    def fill(self, items: Generator[Frame | Unreadable]) -> None:
        try:
            with closing(items):
                for item in items:
                    with self._changed:
                        self._items.append(item)
                        self._changed.notify_all()
                        self._changed.wait_for(lambda: self._ended or self._has_room())
                        if self._ended:
                            return
        except BaseException as error:
            self._error = error
        finally:
            self.abandon()

    def take(self) -> Frame | Unreadable | None:
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._ended)
            self._changed.notify_all()
            if self._items:
                return self._items.popleft()
        if self._error is not None:
            raise self._error
        return None

    def abandon(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _has_room(self) -> bool:
        held = sum(item.pixels.nbytes for item in self._items if isinstance(item, Frame))
        return len(self._items) < _MOST_FRAMES and held < _MOST_BYTES
