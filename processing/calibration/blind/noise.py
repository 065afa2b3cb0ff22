"""A camera's noise, from how its frames differ where they show the same calm place."""

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.variance import fit_variance_components
from lightsweep.processing.radiometry.noise import Noise

_LEAST_ROWS = 500  # a hundred for each source, which fixes a variance to about 15%


def fit_noise(rows: Array) -> Noise | None:
    """Variance components of (n, 6) rows: a squared difference of light, then the effects of five sources.

    They are shot, read and pixel-value noise, and shares of the light and of its local contrast, which take
    up errors of calibration and placement. None if the frames have too little in common.
    """
    if len(rows) < _LEAST_ROWS:
        return None
    amounts = fit_variance_components(rows[:, 1:], rows[:, 0], 2**0.5, known=rows[:, 3] / 12)
    shot, read, levels, *_ = amounts.tolist()
    return Noise(shot, read**0.5, levels**0.5)
