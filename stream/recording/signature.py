"""Tells a recording from other files, without the slow imports that reading one takes."""

import os
from contextlib import suppress
from pathlib import Path

MAGIC = b"\x89MCAP0\r\n"


def is_recording(path: str | os.PathLike[str]) -> bool:
    """By its name or its first bytes."""
    with suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                if file.read(len(MAGIC)) == MAGIC:
                    return True
    return os.fspath(path).lower().endswith(".mcap") and not Path(path).is_dir()
