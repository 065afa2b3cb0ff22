"""One frame's stray light and flicker, against neighbours whose own are known.

It is the calibration's equation with the camera and the scene held: Gauss-Newton on the Cauchy loss of
log light, over the frame's gains, veil, glare and bands.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import tuning
from lightsweep.processing.calibration.blind.flicker import WAVE_SIGMAS
from lightsweep.processing.calibration.blind.stray import (
    GLARE_SIGMA,
    GROUPS,
    Sources,
    hue_precision,
    veil_precision,
)
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.numerics.bounded import bounded_solve
from lightsweep.processing.numerics.robust import cauchy_weight, robust_sigma
from lightsweep.processing.radiometry.flare import at_centres
from lightsweep.processing.radiometry.flicker import WAVES
from lightsweep.processing.registration.photometric import Comparison

_POINTS = 700  # fifty for each unknown, in each channel
_ROUNDS = 4  # one of plain least squares, then three of reweighting
_NOISIEST = 0.2**2  # of log light: a noisier point's logarithm is biased
_DESIGN_EFFECT = 8.0  # neighbouring points err alike, and so many say no more than one
# The unknowns: gains, flicker's amounts, veil, glare and its hue.
_EDGES = np.cumsum([0, 3, WAVES, 3, GROUPS, 3]).tolist()
_GAINS, _WAVES, _VEIL, _GLARE, _HUE = map(slice, _EDGES, _EDGES[1:])


def fit_frame(thumbnail: Thumbnail, view: View, comparison: Comparison, gain_covariance: Array) -> View:
    """The view with its stray light and bands. `comparison` was made with neither.

    `gain_covariance` (3, 3) says how far the view's own gain may be from the truth.
    """
    photometry = view.camera.photometry
    flare, flicker = photometry.flare, photometry.flicker
    pixels, ours, radiance, variance = _common_points(comparison)
    share = thumbnail.shares(pixels)
    log_mask = photometry.mask.log_at(share)
    light, direct = ours + log_mask, radiance + log_mask + view.log_gain
    to_log, to_light, to_bands = np.zeros((3, len(share), 3, _EDGES[-1]))
    to_log[..., _GAINS], to_light[..., _VEIL], seen = np.eye(3), np.eye(3) * bool(flare), np.zeros(1)
    glow = np.zeros((len(share), 3, GROUPS))
    if flicker:
        to_bands[..., _WAVES] = flicker.waves(share[:, flicker.axis])[:, None]
    if flare:
        sources = Sources.seen_through(thumbnail, photometry)
        seen, hidden = (at_centres(grid, share) for grid in sources.scattered(flare.halo))
        to_light[..., _VEIL] *= at_centres(sources.passed, share)[..., None]
        glow = hidden[:, None] * sources.colours.T
    veil, glare = veil_precision(flare.veil_sigma if flare else 1, 3), np.eye(GROUPS) / GLARE_SIGMA**2
    prior = block_diag(
        np.linalg.inv(gain_covariance), np.diag(WAVE_SIGMAS**-2), veil, glare, hue_precision(3)
    )
    found, positive = np.zeros(len(prior)), np.zeros(len(prior), bool)
    positive[_GLARE] = glow.any((0, 1))
    for done in range(_ROUNDS if len(share) else 0):
        straight = np.exp(direct + to_log @ found)
        to_light[..., _GLARE] = glow * (1 + found[_HUE, None])
        to_light[..., _HUE] = (glow @ found[_GLARE])[..., None] * np.eye(3)
        stray = seen + to_light[..., _VEIL] @ found[_VEIL] + to_light[..., _GLARE] @ found[_GLARE]
        total = np.maximum(straight + stray, straight / 4)
        slopes = (straight[..., None] * to_log + to_light) / total[..., None] + to_bands
        slopes = slopes.reshape(-1, len(found))
        residuals = (light - np.log(total) - to_bands @ found).ravel()
        scale = max(robust_sigma(residuals / np.sqrt(variance)), tuning.LEAST_SCALE) ** 2 * variance
        weighted = slopes.T * (
            (cauchy_weight(residuals**2 / scale) if done else 1) / (_DESIGN_EFFECT * scale)
        )
        prior[_GLARE, _GLARE] = np.diag(1 / (GLARE_SIGMA**2 + 4 * found[_GLARE] ** 2))
        found = bounded_solve(weighted @ slopes + prior, weighted @ (residuals + slopes @ found), positive)
    hue, veil = found[_HUE][: photometry.channels], found[_VEIL][: photometry.channels]
    grid = sources.stray(flare.halo, found[_GLARE], hue, veil) if flare else None
    view = replace(view, log_gain=view.log_gain + found[_GAINS], stray=grid, bands=None)
    return view.flickering(flicker, found[_WAVES]) if flicker else view


def _common_points(comparison: Comparison) -> tuple[Array, Array, Array, Array]:
    """Thumbnail pixels (n, 2); our logs and the neighbours' mean there, (n, 3); and (3 n,) variances."""
    rows, columns = comparison.ours.shape[:2]
    chosen = np.arange(0, rows * columns, max(rows * columns // _POINTS, 1) | 1)
    ours, theirs = (
        comparison.ours.reshape(-1, 4)[chosen],
        comparison.theirs.reshape(-1, rows * columns, 4)[:, chosen],
    )
    seen = (comparison.centrality.reshape(-1, rows * columns)[:, chosen] > 0) & (theirs[..., 3] < _NOISIEST)
    weights = seen / (theirs[..., 3] + tuning.MODEL_ERROR**2)
    usable = seen.any(0) & (ours[:, 3] < _NOISIEST)
    ours, theirs, weights = ours[usable], theirs[:, usable], weights[:, usable]
    radiance = np.einsum("kn,knc->nc", weights / weights.sum(0), theirs[..., :3])
    variance = ours[:, 3] + 1 / weights.sum(0) + tuning.MODEL_ERROR**2
    return comparison.pixels.reshape(-1, 2)[chosen[usable]], ours[:, :3], radiance, np.repeat(variance, 3)
