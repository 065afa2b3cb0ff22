"""Gathers the errors that users are meant to see, from every package."""

from processing.errors import UnusableInputError
from stream.errors import BadSourceError, StreamError

BAD_INPUT = (UnusableInputError, BadSourceError)
"""Exit status 2."""

FAILURES = (StreamError, OSError, MemoryError)
"""Exit status 1."""
