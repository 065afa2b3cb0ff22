"""Gathers the errors that users are meant to see, from every package."""

from lightsweep.processing.errors import UnusableInputError
from lightsweep.stream.errors import BadSourceError, StreamError

BAD_INPUT = (UnusableInputError, BadSourceError)
"""Exit status 2."""

FAILURES = (StreamError, OSError, MemoryError)
"""Exit status 1."""
