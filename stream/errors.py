"""Errors of sources and streams. Each message is one line: the cause, then the remedy."""


class BadSourceError(ValueError):
    """A camera, file, endpoint or option cannot be used as given."""


class StreamError(RuntimeError):
    """Something that was working, or should have, failed."""
