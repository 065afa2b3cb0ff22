"""The one number that consistency cannot give (Litvinov and Schechner, section 4).

Response, mask and exposures can all be raised to one power and still explain the frames.
"""

from collections.abc import Sequence

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.settings import Transmittance
from lightsweep.processing.radiometry.mask import Mask

_ENTROPY_POWERS = np.geomspace(1 / 3, 3, 61)  # in steps of 4%, finer than entropy can tell
_DISPLAY_GAMMA = 2.2  # an ordinary screen's
_LEAST_LOG_RATIO = 0.2  # between two points of the mask: the error of a smaller one would swamp the power


def power_from_density(mask: Mask, stops: float) -> float | None:
    """From the filter's density between the frame's edges. Vignetting is alike at both, and cancels."""
    ends = mask.curve_stops()[[0, -1]]
    return _ratio(stops * np.log(2), abs(ends[1] - ends[0]) * np.log(2))


def power_from_transmittances(
    mask: Mask, size: tuple[int, int], known: Sequence[Transmittance]
) -> float | None:
    """From the ratio of two known transmittances, at pixels of a frame of `size`."""
    first, second = mask.log_at(
        np.array([(point.x, point.y) for point in known]) / (np.array(size) - 1)
    ).mean(-1)
    return _ratio(float(np.log(known[1].value / known[0].value)), float(second - first))


def power_from_entropy(log_radiance: Array) -> float:
    """The power that spreads a display's grey levels most evenly (their section 5)."""
    below_white = np.minimum(log_radiance - np.quantile(log_radiance, 0.99), 0)

    def entropy(power: float) -> float:
        counts = np.histogram(np.exp(below_white * power / _DISPLAY_GAMMA), 64, (0, 1))[0]
        shares = counts[counts > 0] / counts.sum()
        return float(-shares @ np.log(shares))

    return float(max(_ENTROPY_POWERS, key=entropy))


def _ratio(known: float, found: float) -> float | None:
    """None if the mask does not vary there as it was said to."""
    return float(known / found) if abs(found) > _LEAST_LOG_RATIO and 0.2 < known / found < 5 else None
