"""What a calibration is told."""

from collections.abc import Sequence
from dataclasses import dataclass

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import tuning
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.radiometry.flare import Halo
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import Response


@dataclass(frozen=True, eq=False)
class Known:
    size: tuple[int, int]
    channels: int
    response: Response | None
    mask: Mask | None
    constant_exposure: bool
    log_exposure: Array  # for each keyframe, as reported; 0 where it was not
    exposure_sigma: Array  # infinite where it was not
    mask_error: float | None = None  # if `mask` is a guess: the log light by which it may mislead
    filter_stops: float | None = None  # from end to end; 0 if there is no filter
    halo: Halo | None = None
    thumbnails: Sequence[Thumbnail] = ()  # of the keyframes; without them no flare is sought
    may_flare: bool = True  # False once the flare that was fitted proved to be something else
    sparse: bool = False  # a point is seen at so few places that they show only the mask's broadest parts
    # The light is a microscope's: it may be shaded any way, and has no trend over the slide.
    tiles: bool = False
    cameras: Sequence[int] = ()  # each keyframe's; one that is not 0 has a vignetting of its own, and no more

    @property
    def exact(self) -> Array:
        """Whether each keyframe's report claims to be exact."""
        return self.exposure_sigma < tuning.SURE_REPORT
