"""Turns folders, globs and lists of names into the files that are frames, in order."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stream.errors import BadSourceError

RAW_SUFFIXES = frozenset(
    ".3fr .arw .cr2 .cr3 .crw .dng .erf .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .rw2 .rwl .sr2 "
    ".srw".split()
)
STILL_SUFFIXES = RAW_SUFFIXES | frozenset(
    ".avif .bmp .heic .heif .jfif .jp2 .jpe .jpeg .jpg .pgm .png .pnm .ppm .tif .tiff .webp".split()
)
VIDEO_SUFFIXES = frozenset(
    ".3gp .avi .flv .gif .h264 .h265 .hevc .m2ts .m4v .mjpeg .mjpg .mkv .mov .mp4 .mpeg .mpg .mts .mxf .ogv "
    ".ts .webm .wmv .y4m".split()
)


@dataclass(frozen=True)
class Listing:
    paths: tuple[Path, ...]
    notes: tuple[str, ...] = ()


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """Puts `frame2` before `frame10`, whatever the case."""
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], str(path)


def list_files(sources: Sequence[str]) -> Listing:
    """Never empty. Names given one by one keep their order, unless a shell sorted them."""
    if not sources:
        raise BadSourceError("no input was given; name a video, a folder of pictures or the pictures")
    if len(sources) == 1 and Path(sources[0]).is_file():
        return Listing((Path(sources[0]),))
    if _alphabetical(sources):
        sources = sorted(sources, key=lambda source: natural_key(Path(source)))
    found = [path for source in sources for path in _expand(source)]
    visible = [path for path in found if not path.name.startswith(".")]
    paths = [path for path in visible if path.suffix.lower() in STILL_SUFFIXES]
    if not paths:
        raise BadSourceError(_why_empty(sources[0], visible))
    return Listing(tuple(paths))


def _alphabetical(names: Sequence[str]) -> bool:
    """Whether the names are in the order of a shell's `*`, in the C locale or a language's."""
    letters = [re.sub(r"[\W_]", "", name.casefold()) for name in names]
    return any(keys == sorted(keys) for keys in (list(names), [n.casefold() for n in names], letters))


def _expand(source: str) -> list[Path]:
    path = Path(source)
    if not source:
        raise BadSourceError("the input's name is empty; name a video or a folder of pictures")
    if path.is_dir():
        try:
            return sorted((entry for entry in path.iterdir() if not entry.is_dir()), key=natural_key)
        except OSError as error:
            raise BadSourceError(f"cannot list {path}: {error.strerror}; check its permissions") from None
    if path.is_file():
        return [path]
    if path.exists():
        raise BadSourceError(f"{path} is not a file or a folder; name a video or a folder of pictures")
    if not re.search(r"[*?[]", source):
        raise BadSourceError(f"{path} does not exist; check the name")
    matches = map(Path, glob.iglob(os.path.expanduser(source), recursive=True))  # noqa: PTH111, PTH207
    if files := sorted((match for match in matches if match.is_file()), key=natural_key):
        return files
    raise BadSourceError(f"no file matches {source}; check the pattern")


def _why_empty(source: str, files: Sequence[Path]) -> str:
    if videos := [path for path in files if path.suffix.lower() in VIDEO_SUFFIXES]:
        return f"{source} gives video and no pictures; name one video, such as {videos[0]}"
    return f"{source} holds no pictures; give PNG, JPEG, TIFF or camera RAW files, or a video"
