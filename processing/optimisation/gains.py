"""Every keyframe's exposure and white balance, so that all links agree and a loop closes in brightness."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Atlas, Exposures
from lightsweep.processing.registration.keyframe_cache import Views
from lightsweep.processing.registration.photometric import Comparison, Witness

_REPORT_TOLERANCE = 0.1  # log exposure: reports that miss by more are not what the camera did
_DETAILS: dict[Exposures, str] = {
    "measured": "Found for each frame from the pan.",
    "constant": "The same in every frame.",
    "reported": "As the camera reported it.",
}


def solve_gains(atlas: Atlas, views: Views, parts: frozenset[str]) -> tuple[Array, Exposures]:
    """(n, 3) log gains, the first keyframe's zero. `parts` says which of exposure and balance vary."""
    count, exposures = len(atlas.keyframes), "exposure" in parts
    if not exposures and "balance" not in parts:
        return np.zeros((count, 3)), "constant"
    gains = np.ascontiguousarray(_from_links(atlas, views))
    level = gains[:, 1] if "balance" in parts else gains.mean(1)
    balance = gains - level[:, None] if "balance" in parts else np.zeros((count, 3))
    if not exposures:
        return balance, "constant"
    reported = np.log(
        [key.exposure if key.exposure and key.exposure_exact else np.nan for key in atlas.keyframes]
    )
    reported -= reported[0]
    known = np.isfinite(reported)
    if known.sum() > count / 2 and np.quantile(np.abs(reported - level)[known], 0.9) < _REPORT_TOLERANCE:
        return balance + np.where(known, reported, level)[:, None], "reported"
    return balance + level[:, None], "measured"


def exposure_finding(exposures: Exposures, log_gains: Array, *, told: bool) -> Finding:
    detail = _DETAILS[exposures] + (
        " White balance drifted, and is evened out." if np.ptp(log_gains, axis=1).any() else ""
    )
    stops = float(np.ptp(log_gains[:, 1]) / np.log(2))
    return Finding("given" if told or exposures == "reported" else "measured", detail, {"stops": stops})


def _from_links(atlas: Atlas, views: Views) -> Array:
    ratios, weights = [], []
    for link in atlas.links:
        other = Witness(
            views.glimpse(atlas.keyframes[link.second]), atlas.scene_from_ray[link.second], np.zeros(3)
        )
        ours = views.glimpse(atlas.keyframes[link.first])
        ratio, weight = Comparison.of(ours, atlas.scene_from_ray[link.first], [other]).log_gain()
        ratios.append(ratio if weight else atlas.log_gains[link.first] - atlas.log_gains[link.second])
        weights.append(np.sqrt(weight) + 1e-3)  # errors are shared within a link, so its size counts for less
    ends = np.array([(link.first, link.second) for link in atlas.links])
    rows, count = np.repeat(np.arange(len(ends)), 2), len(atlas.keyframes)
    differences = coo_array(
        (np.tile([1.0, -1.0], len(ends)), (rows, ends.ravel())), (len(ends), count)
    ).tocsc()[:, 1:]
    weighted = differences.T @ diags_array(np.array(weights))
    return np.vstack([np.zeros(3), splu((weighted @ differences).tocsc()).solve(weighted @ np.array(ratios))])
