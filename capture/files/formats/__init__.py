"""Still formats. Each module has `read_header(path)` and `decode(path)`; content chooses the module."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from lightsweep.capture.files.header import Header
from lightsweep.capture.files.listing import RAW_SUFFIXES
from lightsweep.capture.files.pictures import DAMAGED, DamagedError, check_size
from lightsweep.stream.errors import BadSourceError

_SIGNATURES = {
    "png": (b"\x89PNG",),
    "jpeg": (b"\xff\xd8\xff",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "netpbm": (b"P2", b"P3", b"P5", b"P6"),
}

warnings.filterwarnings("ignore", module=r"PIL\.TiffImagePlugin")  # it warns of each malformed EXIF tag


class _Decoder(Protocol):
    def read_header(self, path: Path) -> Header: ...

    def decode(self, path: Path) -> NDArray[Any]:
        """As stored: (height, width) or (height, width, 1 to 4), grey or RGB, then alpha."""


def read_header(path: Path) -> Header:
    """Raises `DamagedError`, or `BadSourceError` for a sound file that is too large or of a wrong kind."""
    with _as_damage():
        header = _format_of(path).read_header(path)
    check_size(str(path), header.width, header.height)
    return header


def decode(path: Path) -> NDArray[Any]:
    """(height, width, 1 to 4), not yet upright. Call `read_header` first: it checks the size."""
    with _as_damage():
        pixels = np.atleast_3d(_format_of(path).decode(path))
    if (
        pixels.ndim != 3
        or not pixels.size
        or pixels.shape[2] > 4
        or pixels.dtype not in (np.uint8, np.uint16)
    ):
        raise DamagedError(DAMAGED)
    return pixels


def _format_of(path: Path) -> _Decoder:
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise DamagedError("the file is empty")
    name = next((name for name, marks in _SIGNATURES.items() if start.startswith(marks)), "other")
    if path.suffix.lower() in RAW_SUFFIXES:  # most of these look like TIFF
        name = "raw"
    return cast(_Decoder, importlib.import_module(f"{__name__}.{name}"))


@contextmanager
def _as_damage() -> Iterator[None]:
    """Decoders raise nearly every kind of exception on a damaged file."""
    try:
        yield
    except (BadSourceError, DamagedError, MemoryError, ImportError):
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise DamagedError(f"the file cannot be opened ({error.strerror})") from None
    except Exception as error:
        raise DamagedError(DAMAGED) from error
