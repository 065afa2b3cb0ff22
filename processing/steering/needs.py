"""What each exposure would do for the points in view. An exposure is a gain in the mosaic's own scale."""

from collections.abc import Sequence

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.steering import tuning
from lightsweep.processing.steering.ladder import Rung
from lightsweep.processing.steering.outlook import Outlook


def noise_worth(outlook: Outlook, rungs: Sequence[Rung], gains: Array, coming: Array, frames: int) -> Array:
    """(rungs,): how much so many `frames` at each would lower the mean loss of the unclipped points.

    A point's loss is log(1 + relative variance / `GOOD_NOISE`²), so a doubling of its precision counts
    the same however dark it is, until it is good enough. Those that leave soon weigh more. `coming` counts
    the frames at each rung that are already asked for. (Hasinoff, Durand and Freeman, 2010, take the
    worst point; here that would be a pixel of pure black.)
    """
    points = np.flatnonzero(~outlook.clipped)
    points = points[:: len(points) // tuning.NOISE_POINTS + 1]
    if not len(points):
        return np.zeros(len(rungs))
    photometry, scale = outlook.photometry, gains[:, None] * outlook.transmittance[points]
    signal, peak = scale * outlook.grey[points], scale * outlook.peak[points]
    variance = np.interp(peak, photometry.light.mean(0), photometry.variance.mean(0))
    variance += (
        photometry.noise.shot * signal * np.array([max(rung.factor - 1, 0) for rung in rungs])[:, None]
    )
    variance += (tuning.FLICKER_ERROR * signal) ** 2 * np.array([rung.flickers for rung in rungs])[:, None]
    precision = scale**2 / variance
    before = 1 / outlook.variance[points] + coming @ precision
    good = (tuning.GOOD_NOISE * np.maximum(outlook.grey[points], before**-0.5)) ** 2
    gained = np.log1p(1 / (before * good)) - np.log1p(1 / ((before + frames * precision) * good))
    urgency = 1 / (tuning.LAST_LOOK + np.minimum(outlook.frames_left[points] * outlook.speed, 1))
    worth: Array = gained @ urgency / urgency.sum()
    return worth


def safe_rung(outlook: Outlook, gains: Array) -> int:
    """The longest rung that would clip little of what is coming into view, to judge by what just has."""
    if not outlook.speed * tuning.LONGEST_WAIT > tuning.NEWEST / 2 or not len(outlook.peak):
        return len(gains) - 1
    newest = outlook.frames_left >= np.quantile(outlook.frames_left, 1 - tuning.NEWEST)
    bright = np.quantile((outlook.peak * outlook.transmittance)[newest], 1 - tuning.CLIPPED_NEWEST)
    return max(int((gains * bright < tuning.NEARLY_WHITE).sum()) - 1, 0)


def highlight_rungs(outlook: Outlook, gains: Array, usual_gain: float) -> tuple[Array, Array]:
    """For each point that is still clipped and can be helped: the rung to try, and its frames left.

    That rung is the longest to reach `HEADROOM_STOPS` past the point's lower bound, or else the shortest.
    A point that a filter will soon dim enough at the usual exposure needs none.
    """
    bound, clipped = outlook.peak[outlook.clipped], outlook.clipped
    headroom = -np.log2(gains[:, None] * outlook.transmittance[clipped] * bound)
    later = -np.log2(usual_gain * outlook.transmittance_later[clipped] * bound)
    helped = (headroom[0] > tuning.LEAST_HEADROOM_STOPS) & (later < tuning.HEADROOM_STOPS)
    rung = np.maximum((headroom >= tuning.HEADROOM_STOPS).sum(0) - 1, 0)
    return rung[helped], outlook.frames_left[clipped][helped]
