"""What every kind of fusion takes, and must do."""

from dataclasses import dataclass
from typing import Protocol

from processing.arrays import Array
from processing.fusion.canvas import Canvas, Storage
from processing.fusion.footprint import Box
from processing.geometry.lens import Lens
from processing.radiometry.sensor import Sensor


@dataclass(frozen=True, eq=False)
class Sighting:
    """A frame, with all that is needed to turn it into radiance at known places."""

    pixels: Array
    lens: Lens
    sensor: Sensor
    scene_from_ray: Array
    log_gain: Array  # (3,): exposure and white balance
    doubt: Array | None = None  # a grid that spans the frame: factors on the variance, 1 or more


@dataclass(frozen=True)
class Accuracy:
    """Errors that more frames do not average away."""

    radiance: float  # of the calibration, as a share
    position_px: float  # of the registration


class Fusion(Protocol):
    canvas: Canvas

    def add(self, sighting: Sighting) -> None: ...

    def layers(self, channels: int) -> tuple[str, ...]:
        """The names that `develop` gives, for frames of this many channels."""

    def develop(self, box: Box, channels: int, accuracy: Accuracy) -> dict[str, Array]:
        """The layers of `processing.mosaic.product.Raster`, in a box of the canvas."""


class FusionMaker(Protocol):
    def __call__(self, lens: Lens, storage: Storage, *, flat: bool) -> Fusion: ...
