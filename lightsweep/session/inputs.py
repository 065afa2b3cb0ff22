"""Opens what the user named as a feed. Streams and files each import only what they need."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from lightsweep.capture.files import open_pictures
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


@contextmanager
def open_input(
    inputs: Sequence[str],
    *,
    read_twice: bool,
    bits: int | None = None,
    keys: Path | None = None,
    patience_s: float = PATIENCE_S,
) -> Iterator[Feed]:
    """An endpoint, a recording, a video, or pictures as a folder, a glob or a list."""
    if not 0 <= patience_s <= _LONGEST_PATIENCE_S:
        raise BadSourceError(
            f"--patience {patience_s:g} cannot be used; give 0 to {_LONGEST_PATIENCE_S} seconds"
        )
    if len(inputs) > 1 and any(map(is_endpoint, inputs)):
        raise BadSourceError("an endpoint cannot be mixed with other inputs; give it alone")
    if is_endpoint(inputs[0]):
        from lightsweep.session.stream_feed import StreamFeed

        with ExitStack() as resources:
            yield StreamFeed(inputs[0], inputs[0], resources, keys=keys, patience_s=patience_s)
    elif len(inputs) == 1 and is_recording(Path(inputs[0])):
        from lightsweep.stream.recording.reader import Recording

        yield FileFeed(Recording(Path(inputs[0])), read_twice=read_twice)
    else:
        yield FileFeed(open_pictures(inputs, bits=bits), read_twice=read_twice)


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
