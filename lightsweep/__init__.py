"""High-dynamic-range panoramas, built live while a camera pans.

Only the names here are public. Each is imported when first used, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lightsweep.api.mosaic import Mosaic
    from lightsweep.api.result import Result, open_result
    from lightsweep.stream.control import CameraControl

    __version__: str

__all__ = ["CameraControl", "Mosaic", "Result", "open_result"]

_HOMES = {
    "CameraControl": "lightsweep.stream.control",
    "Mosaic": "lightsweep.api.mosaic",
    "Result": "lightsweep.api.result",
    "open_result": "lightsweep.api.result",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("lightsweep")
    if name not in _HOMES:
        raise AttributeError(f"module 'lightsweep' has no attribute {name!r}")
    if problem := import_module("lightsweep.requirements").opencv_problem():
        raise ImportError(problem)
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
