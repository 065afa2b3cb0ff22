"""A first mask, from the frames' mean profile and no registration (Schechner and Nayar, Eq. 8)."""

from collections.abc import Sequence

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import Response

_LEAST_STOPS = 4.0  # a gentler ramp, over so few frames, is more likely the scene's own
_SIGMA = 0.5  # of log light: the scene's own shading is still in so short a mean
_NODES = 17  # plenty for a parabola


def crude_mask(thumbnails: Sequence[Thumbnail], response: Response, axis: int) -> Mask:
    """A parabola along x (axis 0) or y; or a clear mask, unless there is plainly a filter."""
    log = _mean_profile(thumbnails, response, axis)
    if _stops(log) < _LEAST_STOPS:
        return Mask.clear(_SIGMA)
    grid = np.tile(log - log.max(), (2, 1))
    grid = grid.T if axis else grid
    return Mask(grid[..., None], np.full(grid.shape, _SIGMA))


def ramp_stops(thumbnails: Sequence[Thumbnail], response: Response, axis: int) -> float:
    """How much darker one side of the mean frame is than the other."""
    return _stops(_mean_profile(thumbnails, response, axis))


def _stops(log: Array) -> float:
    return float(abs(log[-1] - log[0]) / np.log(2))


def _mean_profile(thumbnails: Sequence[Thumbnail], response: Response, axis: int) -> Array:
    """Eq. 8 averages light; we average its log, which one lamp cannot swamp."""
    profiles = []
    for thumbnail in thumbnails:
        light = response.linearise(thumbnail.values, 16)
        light = light @ np.full(light.shape[2], 1 / light.shape[2], np.float32)  # quicker than `mean`
        profiles.append(
            cv2.resize(np.log(np.maximum(light, 1e-4)), (_NODES, _NODES), interpolation=cv2.INTER_AREA)
        )
    along = np.linspace(0, 1, _NODES)
    return np.polyval(np.polyfit(along, np.mean(profiles, (0, 1 + axis)), 2), along)
