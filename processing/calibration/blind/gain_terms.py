"""The terms that each keyframe has to itself in log light: exposure, white balance and tone."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import tuning
from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.terms import Term


def gain_terms(samples: Samples, known: Known, so_far: Array | float) -> dict[str, Term]:
    """Log exposure less its report, unless it is constant; and red's and blue's log gains over green's.

    Each exposure's prior widens by its departure `so_far`, so that one wrong report gives way.
    """
    keyframe, count, terms = samples.keyframe[:, None], len(known.log_exposure), {}
    if not known.constant_exposure:
        widest = tuning.TILE_EXPOSURE_SIGMA if known.tiles else tuning.FREE_EXPOSURE_SIGMA
        variance = np.minimum(known.exposure_sigma**2 + so_far**2, widest**2)
        terms["exposure"] = Term(keyframe, np.ones(keyframe.shape), np.diag(1 / variance))
    if known.channels == 3:
        channel, prior = samples.channel[:, None], np.eye(2 * count) / tuning.BALANCE_SIGMA**2
        terms["balance"] = Term(2 * keyframe + channel // 2, (channel != 1).astype(float), prior)
    return terms


def tone_term(samples: Samples, count: int, light: Array) -> Term:
    """A power of the (readings,) predicted `light` for each of `count` keyframes, as tone mapping gives."""
    log = np.log(light)[:, None]
    return Term(samples.keyframe[:, None], log - log.mean(), np.eye(count) / tuning.TONE_SIGMA**2)
