"""Reads single key presses without waiting for Enter, and leaves the terminal as it was."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

ReadKeys = Callable[[float], str]
"""Waits at most so many seconds, and returns what was typed."""

_ARROWS_AND_FUNCTION_KEYS = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|O.|.)?")


@contextmanager
def keyboard() -> Iterator[ReadKeys]:
    if not sys.stdin or not sys.stdin.isatty():
        yield _no_keys
    elif sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
        yield lambda seconds: msvcrt.getwch() if msvcrt.kbhit() else _no_keys(seconds)
    else:
        import select
        import termios

        descriptor = sys.stdin.fileno()

        def read(seconds: float) -> str:
            if not select.select([descriptor], [], [], seconds)[0]:
                return ""
            typed = os.read(descriptor, 256).decode(errors="ignore")
            return _ARROWS_AND_FUNCTION_KEYS.sub("", typed) if typed else _no_keys(seconds)

        before, during = termios.tcgetattr(descriptor), termios.tcgetattr(descriptor)
        during[3] &= ~(termios.ECHO | termios.ICANON)
        during[6][termios.VMIN], during[6][termios.VTIME] = 1, 0
        # Ctrl-Z would hand the shell a terminal with no echo and no cursor.
        during[6][termios.VSUSP] = os.fpathconf(descriptor, "PC_VDISABLE")
        termios.tcsetattr(descriptor, termios.TCSAFLUSH, during)  # forgets what was typed while we started
        try:
            yield read
        finally:
            with suppress(termios.error):  # the window was closed
                termios.tcsetattr(descriptor, termios.TCSAFLUSH, before)


def _no_keys(seconds: float) -> str:
    time.sleep(seconds)
    return ""
