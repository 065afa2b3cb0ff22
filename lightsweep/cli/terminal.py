"""Plain lines for people. File and camera names may hold control characters; they stay text."""

import sys


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(line: str) -> None:
    """Progress, warnings and errors, on standard error."""
    print(printable(line), file=sys.stderr, flush=True)


def report(line: str) -> None:
    """A line of a command's answer, on standard output."""
    print(printable(line), flush=True)
