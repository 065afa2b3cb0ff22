"""Opens what the user named, for a pan or a calibration. Each kind imports only what it needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from lightsweep.caller import option
from lightsweep.capture.files import Pictures, open_pictures
from lightsweep.capture.files.stills import Stills
from lightsweep.capture.network.address import without_secrets
from lightsweep.capture.sources import bayer_is_for_files, is_camera
from lightsweep.options.ending import Span
from lightsweep.options.stage import GridOrder, stage_from
from lightsweep.processing.runtime.cores import thread_count
from lightsweep.session.feed import Feed
from lightsweep.session.file_feed import FileFeed
from lightsweep.session.startup import preload
from lightsweep.stream.endpoint import is_endpoint
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.recording.signature import is_recording

if TYPE_CHECKING:
    from lightsweep.session.child import Child

PATIENCE_S = 10.0
_LONGEST_PATIENCE_S = 86_400


def input_kind(inputs: Sequence[str]) -> Literal["camera", "daemon", "recording", "pictures"]:
    """Pictures are a video, or stills as a folder, a glob or a list. Every other kind stands alone."""
    if len(inputs) > 1:
        if any(is_endpoint(name) or is_camera(name) for name in inputs):
            raise BadSourceError("a camera or an endpoint cannot be mixed with other inputs; give it alone")
        return "pictures"
    if is_camera(inputs[0]):
        return "camera"
    if is_endpoint(inputs[0]):
        return "daemon"
    if re.fullmatch(r"[\w.-]+:\d{2,5}", inputs[0]) and not Path(inputs[0]).exists():
        raise BadSourceError(f"there is no file {inputs[0]}; for a daemon, write tcp://{inputs[0]}")
    return "recording" if is_recording(Path(inputs[0])) else "pictures"


def open_files(inputs: Sequence[str], *, bits: int | None = None, bayer: str | None = None) -> Pictures:
    """A recording or pictures."""
    if input_kind(inputs) != "recording":
        return open_pictures(inputs, bits=bits, bayer=bayer, threads=thread_count())
    from lightsweep.stream.recording.reader import Recording

    return Recording(Path(inputs[0]))


def check_options(inputs: Sequence[str], *, bits: int | None, bayer: str | None, patience_s: float) -> None:
    if bits and input_kind(inputs) != "pictures":
        raise BadSourceError(
            f"{option('input_bits')} is for pictures; a stream or a recording states its own depth"
        )
    if bayer and input_kind(inputs) != "pictures":
        raise bayer_is_for_files()
    if not 0 <= patience_s <= _LONGEST_PATIENCE_S:
        raise BadSourceError(
            f"{option('patience', patience_s)} cannot be used; give 0 to {_LONGEST_PATIENCE_S} seconds"
        )


@contextmanager
def open_input(
    inputs: Sequence[str],
    *,
    bits: int | None = None,
    bayer: str | None = None,
    tiles: tuple[str | tuple[int, int] | None, GridOrder | None, Path | None] = (None, None, None),
    angles: Path | None = None,
    span: Span | None = None,
    needs_times: bool = False,
    keys: Path | None = None,
    patience_s: float = PATIENCE_S,
) -> Iterator[Feed]:
    """An endpoint, a recording, a video, or pictures as a folder, a glob or a list.

    `tiles` holds what was said of them: the grid, its order, and a file of positions.
    """
    if any(tiles) and input_kind(inputs) != "pictures":
        raise _only_tiles()
    if angles and any(tiles):
        raise BadSourceError(f"tiles have a grid or positions; {option('angles')} is for a camera that turns")
    if (angles or span) and input_kind(inputs) == "daemon":
        raise BadSourceError(
            f"{option('angles')}, {option('start')} and {option('end')} are for files; record it first"
        )
    check_options(inputs, bits=bits, bayer=bayer, patience_s=patience_s)
    match input_kind(inputs):
        case "camera":
            raise BadSourceError(f"{without_secrets(inputs[0])} is a camera; pan it with `lightsweep live`")
        case "daemon":
            from lightsweep.session.stream_feed import StreamFeed

            with ExitStack() as resources:
                yield StreamFeed(inputs[0], inputs[0], resources, keys=keys, patience_s=patience_s)
        case _:
            pictures = open_files(inputs, bits=bits, bayer=bayer)
            if any(tiles) and not isinstance(pictures, Stills):
                raise _only_tiles()
            if (span or needs_times) and isinstance(pictures, Stills):
                raise BadSourceError(
                    "pictures have no times; list those that you want, and leave out the options in seconds"
                )
            stage = (
                stage_from(pictures.paths, *tiles) if isinstance(pictures, Stills) and not angles else None
            )
            yield FileFeed(pictures, stage=stage, bits=bits, bayer=bayer, angles=angles, span=span)


def _only_tiles() -> BadSourceError:
    return BadSourceError(
        f"{option('grid')} and {option('positions')} are for a folder of tiles; leave them out"
    )


@contextmanager
def open_child(child: "Child", *, record: Path | None = None) -> Iterator[Feed]:
    """A camera, the simulator or a file, behind a daemon of our own. That stops with the last frame."""
    from lightsweep.session.stream_feed import StreamFeed

    preload()  # while the daemon opens its source
    with ExitStack() as resources:
        resources.callback(child.stop)
        yield StreamFeed(
            child.source, child.endpoint, resources, patience_s=PATIENCE_S, child=child, record=record
        )
