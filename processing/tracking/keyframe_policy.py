"""Which frames are kept as keyframes."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.tracking import tuning


def spacing_for(mask: Mask) -> float:
    """The step between keyframes, in frames, that samples every stop of a mask."""
    return max(tuning.STOPS_APART / max(mask.ramp_stops, 1.0), tuning.CLOSEST_SPACING)


def shows_something_new(
    image: Image, view: View, reconstruction: Reconstruction, distances: Array, spacing: float
) -> bool:
    """Whether no keyframe shows this place at about this exposure. `distances` are the view's from each.

    A frame whose exposure is changing waits for one that reports it, unless it is on quite new ground.
    """
    if image.changing:
        return bool(distances.min() > tuning.UNREPORTED_SPACINGS * spacing)
    gains = reconstruction.log_gains[distances < spacing, 1]
    return not (np.abs(gains - view.log_gain[1]) < tuning.STOPS_APART * np.log(2)).any()
