"""Gain compensation: every keyframe's exposure and white balance, so that a loop closes in brightness."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Exposures, Reconstruction
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.registration.keyframe_cache import KeyframeCache
from lightsweep.processing.registration.photometric import Comparison

_DETAILS: dict[Exposures, str] = {
    "measured": "Found for each frame from the pan.",
    "constant": "The same in every frame.",
    "reported": "As the camera reported it.",
}


def solve_gains(
    reconstruction: Reconstruction, parts: frozenset[str], *, trusts_reports: bool
) -> tuple[Array, Exposures]:
    """(n, 3) log gains, the first keyframe's zero. `parts` says which of exposure and balance vary."""
    keyframes = reconstruction.keyframes
    if not parts & {"exposure", "balance"}:
        return np.zeros((len(keyframes), 3)), "constant"
    gains = _from_links(reconstruction)
    level = gains[:, 1] if "balance" in parts else gains.mean(1)
    balance = gains - level[:, None] if "balance" in parts else np.zeros_like(gains)
    if "exposure" not in parts:
        return balance, "constant"
    reported = np.log([key.exposure if key.exposure and key.exposure_exact else np.nan for key in keyframes])
    reported -= reported[0]
    known = np.isfinite(reported) & trusts_reports
    if known.mean() > 0.5 and np.quantile(np.abs(reported - level)[known], 0.9) < tuning.REPORT_TOLERANCE:
        return balance + np.where(known, reported, level)[:, None], "reported"
    return balance + level[:, None], "measured"


def exposure_finding(exposures: Exposures, log_gains: Array, *, told: bool) -> Finding:
    drifted = " White balance drifted, and is evened out." if np.ptp(log_gains, axis=1).any() else ""
    figures = {"stops": float(np.ptp(log_gains[:, 1]) / np.log(2))}
    given = told or exposures == "reported"
    return Finding("given" if given else "measured", _DETAILS[exposures] + drifted, figures)


def _from_links(reconstruction: Reconstruction) -> Array:
    """Weighted least squares on each link's measured log ratio of gains, in each channel."""
    keyframes, cache, ratios, weights = reconstruction.keyframes, KeyframeCache(), [], []
    for link in reconstruction.links:
        ours, theirs = keyframes[link.first], keyframes[link.second]
        gain, weight = Comparison.of(cache.log_thumbnail(ours), [cache.log_thumbnail(theirs)]).log_gain()
        ratios.append((gain if weight else ours.view.log_gain) - theirs.view.log_gain)
        weights.append(np.sqrt(weight) + 1e-3)  # errors are shared within a link, so its size counts for less
    ends = np.array([(link.first, link.second) for link in reconstruction.links])
    signs, rows = np.tile([1.0, -1.0], len(ends)), np.repeat(np.arange(len(ends)), 2)
    differences = coo_array((signs, (rows, ends.ravel())), (len(ends), len(keyframes))).tocsc()
    weighted, prior = differences.T @ diags_array(np.array(weights)), np.zeros(len(keyframes))
    if reconstruction.motion.rolls:
        prior[0] = np.sum(weights)
    else:  # tiles are lit alike
        prior[:] = tuning.TILE_GAIN_WEIGHT * np.median(weights) * min(len(keyframes) / 100, 1) ** 2
    gains = splu((weighted @ differences + diags_array(prior)).tocsc()).solve(weighted @ np.array(ratios))
    return np.ascontiguousarray(gains - gains[0])
