"""What every kind of fusion takes, and must do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.radiometry.photometry import Photometry

if TYPE_CHECKING:  # these bring in the compiler, which a reader of results does not need
    from lightsweep.processing.compositing.canvas import Canvas, Storage
    from lightsweep.processing.compositing.footprint import Box

KindName = Literal["hdr", "focus", "spectral", "polarisation"]

VARIANCE, SAMPLES, CLIPPED = 3, 4, 5
"""The planes of `Fusion.resolve` that follow red, green and blue."""


@dataclass(frozen=True, eq=False)
class Sighting:
    """A frame, with all that is needed to turn it into radiance at known places."""

    pixels: Array
    lens: Lens
    sensor: Photometry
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

    def resolve(self, box: Box, step: int = 1) -> Array:
        """A quick look at every `step`th pixel, as (6, rows, cols).

        The planes are red, green, blue, the variance of their noise, the sample count and the clipped flag.
        """

    def layers(self, channels: int) -> tuple[str, ...]:
        """The names that `develop` gives, for frames of this many channels."""

    def develop(self, box: Box, channels: int, accuracy: Accuracy) -> dict[str, Array]:
        """The layers of `processing.mosaic.product.Raster`, in a box of the canvas."""


class Kind(Protocol):
    """What the attached filter varies, and so how frames are fused."""

    @property
    def name(self) -> KindName: ...

    @property
    def steady(self) -> bool:
        """Whether a point gives the same light wherever it is in the frame, the mask apart.

        If not, the frames cannot calibrate the camera: the response and mask are as given, or sRGB
        and clear, and exposure is as reported, or constant.
        """

    @property
    def spacing(self) -> float:
        """The widest step between keyframes that samples the filter well, as a share of the frame."""

    def begin(self, lens: Lens, storage: Storage, *, flat: bool) -> Fusion: ...

    def check(self, channels: int) -> None:
        """Raises `UnusableInputError` if such frames will not do."""

    def findings(self) -> dict[str, Finding]:
        """What a reader of the result must know, such as units."""
