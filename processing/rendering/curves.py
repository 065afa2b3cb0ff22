"""Pictures that put every pixel through one curve. Each returns values from 0 to 1."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.radiometry.display import log_luminance, luminance, sample, scaled
from lightsweep.processing.radiometry.response import Response

_WHITE_QUANTILE = 0.999  # scaling to the very brightest pixel would leave only the lamps
_BINS = 256  # one for each value shown
_STEEPEST = 2.0  # times the mean slope: more would turn the noise of a plain wall into blotches
_GAMMA = 2.2  # a screen's


def square_root(radiance: Array, seen: Array) -> Array:
    """Aimone's simple way to see everything (section 5)."""
    white = float(np.quantile(sample(luminance(radiance), seen), _WHITE_QUANTILE))
    root: Array = np.sqrt(np.maximum(radiance, 0) / max(white, 1e-30))
    return root


def virtual_camera(radiance: Array, response: Response, exposure: float) -> Array:
    """What the camera itself would have recorded at `exposure`, with no filter (Aimone, section 5)."""
    table = response.table(radiance.shape[2], response.bits)
    values = np.linspace(0, 1, table.shape[1])
    planes = [
        np.interp(radiance[..., c], light / exposure, values).astype("f4") for c, light in enumerate(table)
    ]
    return np.stack(planes, -1)


def equalised_log(radiance: Array, seen: Array) -> Array:
    """Log luminance with its histogram equalised, as Schechner and Nayar show their mosaics."""
    stops = log_luminance(radiance)
    lit = sample(stops, seen & (luminance(radiance) > 0))
    dark, bright = np.quantile(lit, [1 - _WHITE_QUANTILE, 1])
    counts, edges = np.histogram(lit, _BINS, (float(dark), float(bright) + 1e-3))
    rank = np.cumsum(np.minimum(counts, _STEEPEST * counts.mean()))
    grey = np.interp(stops, edges, np.append(0, rank / rank[-1])).astype(np.float32)
    colour = np.clip(scaled(radiance, np.exp2(-stops)), 0, 16) ** (1 / _GAMMA)
    return scaled(scaled(colour - 1, 1 - grey**4) + 1, grey)  # colour fades towards white instead of clipping
