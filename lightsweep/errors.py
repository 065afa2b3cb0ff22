"""Gathers the errors that users are meant to see, from every package."""

import errno

from lightsweep.processing.errors import UnusableInputError
from lightsweep.stream.errors import BadSourceError, StreamError

BAD_INPUT = (UnusableInputError, BadSourceError)
"""Exit status 2."""

FAILURES = (StreamError, OSError, MemoryError)
"""Exit status 1."""


def describe_error(error: Exception, then: str = "try again") -> str:
    """Ours are whole sentences already. The system's get the name of their file, and a remedy."""
    if not (isinstance(error, OSError) and error.strerror):
        return str(error) or "out of memory; close other programs, or use fewer or smaller pictures"
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = f"{'free some space' if full else 'put that right'}, then {then}"
    return f"{error.filename}: " * bool(error.filename) + f"{error.strerror}; {remedy}"
