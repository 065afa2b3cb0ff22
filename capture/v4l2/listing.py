"""The V4L2 part of `lightsweep cameras`."""

from pathlib import Path

from lightsweep.capture.descriptions import CameraInfo
from lightsweep.capture.v4l2 import nodes
from lightsweep.capture.v4l2.controls import Controls
from lightsweep.capture.v4l2.formats import offered_formats
from lightsweep.stream.errors import BadSourceError


def list_cameras() -> list[CameraInfo]:
    return [info for path in nodes.node_paths() if (info := _inspect(path))]


def _inspect(path: Path) -> CameraInfo | None:
    try:
        with nodes.opened(path) as (descriptor, node):
            if not node.captures:
                return None
            try:
                node.check_usable()
            except BadSourceError as error:
                return CameraInfo(str(path), node.name, problem=str(error))
            controls = Controls(descriptor)
            formats = tuple(offered_formats(descriptor))
            return CameraInfo(
                str(path),
                node.name,
                controls.can_lock,
                formats,
                tuple(controls.listing()),
                controls.abilities.missing,
            )
    except OSError as error:
        return CameraInfo(str(path), "unknown", problem=str(nodes.explain(path, error)))
