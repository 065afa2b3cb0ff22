"""A camera's noise, from how its frames differ where they show the same calm place."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.radiometry.noise import Noise

_LEAST_ROWS = 500
_ROUNDS = 6
_OUTLIER = 12.0  # times the expected square


def fit_noise(rows: Array) -> Noise | None:
    """None if the frames have too little in common.

    Each squared difference is a sum of shot, read and pixel-value noise, and of shares of the light
    and of its local contrast, which take up errors of calibration and placement. The five are fitted by
    maximum likelihood, by Fisher scoring.
    """
    if len(rows) < _LEAST_ROWS:
        return None
    squares, effects = rows[:, 0], rows[:, 1:] + 1e-30
    rounding = effects[:, 2] / 12
    amounts = np.median(squares[:, None] / effects, 0) / 2 + 1e-12
    distinct = np.ones(len(amounts), bool)
    distinct[2] = np.std(np.log(effects[:, 2] / effects[:, 1])) > 0.1  # on a linear camera the two are one
    for _ in range(_ROUNDS):
        expected = effects @ amounts + rounding
        seen = np.minimum(squares, _OUTLIER * expected) - rounding
        amounts = _positive_fit(effects / expected[:, None], seen / expected, distinct)
    shot, read, levels, *_ = amounts.tolist()
    return Noise(shot, read**0.5, levels**0.5)


def _positive_fit(design: Array, target: Array, allowed: Array) -> Array:
    """Least squares, leaving out one by one the columns that come out negative.

    `scipy.optimize.nnls` would take longer to import than the whole estimate takes.
    """
    scale = np.linalg.norm(design, axis=0)
    normal, pull = design.T @ design / np.outer(scale, scale), target @ design / scale
    free = allowed.copy()
    while True:
        amounts = np.linalg.solve(normal * np.outer(free, free) + 1e-9 * np.eye(len(free)), pull * free)
        if amounts.min() >= 0:
            return np.asarray(amounts / scale)
        free[amounts.argmin()] = False
