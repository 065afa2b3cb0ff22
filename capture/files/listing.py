"""Turns folders, globs and lists of names into the files that are frames, in order."""

import glob
import importlib.util
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lightsweep.stream.errors import BadSourceError


def _suffixes(names: str) -> frozenset[str]:
    return frozenset(f".{name}" for name in names.split())


RAW_SUFFIXES = _suffixes(
    "3fr arw cr2 cr3 crw dng erf iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srw"
)
STILL_SUFFIXES = RAW_SUFFIXES | _suffixes(
    "avif bmp heic heif hif jfif jp2 jpe jpeg jpg jxl mpo pgm png pnm ppm tif tiff webp"
)
VIDEO_SUFFIXES = _suffixes(
    "3gp avi flv gif h264 h265 hevc m2ts m4v mjpeg mjpg mkv mov mp4 mpeg mpg mts mxf ogv ts webm wmv y4m"
)
RADIANCE_SUFFIXES = _suffixes("exr hdr pfm")

# A file or folder that Lightsweep writes, and the files whose presence shows that it did.
_OUTPUTS = {
    "preview.jpg": ("mosaic.json", "radiance.exr"),
    "vignette.png": ("pcalib.txt",),
    "keyframes/": ("../mosaic.json",),
}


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
    if _alphabetical(sources):
        sources = sorted(sources, key=lambda source: natural_key(Path(source)))
    found = [path for source in sources for path in _expand(source)]
    if len(found) == 1 and not Path(sources[0]).is_dir() and found[0].suffix.lower() not in RADIANCE_SUFFIXES:
        return Listing((found[0],))  # whatever its name: its content decides
    visible = [path for path in found if not path.name.startswith(".")]
    paths = [path for path in visible if path.suffix.lower() in STILL_SUFFIXES]
    if not paths:
        raise BadSourceError(_why_empty(sources[0], visible))
    outputs = set(filter(_is_output, paths))
    if outputs.issuperset(paths):
        raise BadSourceError(f"{sources[0]} holds a result and no frames; name the pan's video or pictures")
    twins = _twins(paths)
    ignored = {
        "video among the pictures": [path for path in visible if path.suffix.lower() in VIDEO_SUFFIXES],
        "earlier output": [path for path in paths if path in outputs],
        "the second copy of shots saved both as RAW and developed": [path for path in paths if path in twins],
    }
    return Listing(
        tuple(path for path in paths if path not in outputs and path not in twins),
        tuple(f"ignored {what}: {name_some(files)}" for what, files in ignored.items() if files),
    )


def name_some(paths: Sequence[Path]) -> str:
    return paths[0].name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def _is_output(path: Path) -> bool:
    """Known by its name and the files beside it. Other outputs are known by their Software tag."""
    companions = _OUTPUTS.get(path.name, ()) + _OUTPUTS.get(f"{path.parent.name}/", ())
    return any((path.parent / companion).exists() for companion in companions)


def _twins(paths: Sequence[Path]) -> set[Path]:
    """The files to ignore of shots saved both as RAW and developed. The RAW is kept if it can be read."""
    raw = {path for path in paths if path.suffix.lower() in RAW_SUFFIXES}
    kept = raw if raw and importlib.util.find_spec("rawpy") else set(paths) - raw
    stems = {path.with_suffix("") for path in kept}
    return {path for path in paths if path not in kept and path.with_suffix("") in stems}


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
    if any(path.suffix.lower() in RADIANCE_SUFFIXES for path in files):
        return f"{source} holds radiance, not a camera's frames; give pictures of 8 to 16 bits, or a video"
    return f"{source} holds no pictures; give PNG, JPEG, TIFF, HEIC or camera RAW files, or a video"
