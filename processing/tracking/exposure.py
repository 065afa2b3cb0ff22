"""Weighs a frame's measured gain against what its camera is known to have done."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.tracking import tuning


def settled_gain(measured: Array, image: Image, reconstruction: Reconstruction, *, steady: bool) -> Array:
    """(3,) log gain: what the camera is known to have used, if it is known; else as measured.

    Unless the filter is `steady`, a point's light changes across the frame, and nothing can be measured.
    """
    first, exposures = reconstruction.first_exposure, reconstruction.exposures
    if first and image.exposure and ((exposures == "reported" and image.exposure_exact) or not steady):
        known = float(np.log(image.exposure / first))
    elif not steady or (exposures == "constant" and abs(measured[1]) < tuning.SAME_EXPOSURE):
        known = 0.0
    else:
        return measured
    settled: Array = measured - measured[1] + known
    return settled
