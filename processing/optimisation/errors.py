"""How far the calibration may leave radiance from the truth, place by place."""

from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.fit import Fit
from lightsweep.processing.calibration.blind.posterior import Posterior
from lightsweep.processing.calibration.formation.observations import Observations
from lightsweep.processing.calibration.formation.scattering import clipped_areas
from lightsweep.processing.model.report import UNSEEN, Probes, Uncertainty
from lightsweep.processing.model.thumbnail import WHITE, Thumbnail
from lightsweep.processing.radiometry.flare import RADII, Halo, at_centres
from lightsweep.processing.radiometry.photometry import Photometry

_LEAST = 0.002  # of log light: what the splines and grids leave on an ideal camera
# A camera that departs from the model by more than the first processes its pictures.
# Its colour matrix and the flare that is alike in all frames then cost about the second, unseen.
_NOTICEABLE, _PROCESSED = 0.001, 0.016
# Of a tone curve's swing, and at least: in simulation, sigma needs so much however well that is followed.
_DRIFTING, _LEAST_DRIFT = 0.18, 0.01
_RAISED_BLACK = 0.02  # of radiance: in simulation, sigma needs this much more once a black is taken off
_WIDE_HALO = Halo(tuple(RADII), tuple(1 / (1 + (RADII / 0.1) ** 2)))  # dirt scatters by the inverse square
_DARKEST = 0.995  # the quantile of the points, by their share of glare, that bounds it: a few are misread
_MOST_HIDDEN = 1.0  # times white, that a clipped area scatters: 2% of a sky that is 50 times white
_UNEVEN = 3.0  # times that bound, which takes hidden light as even: the sun's is not
# Of log light: the misfit that the simulated sun leaves, where it costs 20%; and the share of the bound that
# is then allowed. Glare that left much more would be fitted, so that has other causes, and its own sigma.
_GLARE_TRACE, _LIKELIEST = 0.016, 0.75
# The least such share for a lens that shows other faults of real glass. That always scatters, and the glare
# of lamps on a ceiling may leave no trace at all.
_UNTRACED = 0.31
_BEYOND = 3.0  # times the least that must be there: in simulation, the sun above a frame throws about so much
_MOST = 1.0  # of log radiance: a point that is less sure only tells that its surroundings are unknown


def radiance_errors(
    before: Uncertainty, found: Posterior, points: Array, log_gains: Array, *, raised_black: bool
) -> Uncertainty:
    """From the posterior, and from the misfit, at the calibration's scene `points`.

    `log_gains` are those of its keyframes in the mosaic, which set the scale of radiance.
    """
    fit, at = found.fit, found.fit.at
    shown = shown_logs(at, found.camera.photometry, log_gains)
    log_radiance = fit.log_radiance + np.median(shown - fit.log_radiance[at.point])
    glare = (_unseen_glare(found, shown, log_gains) + _glare_from_outside(found)).clip(max=_MOST)
    variance = found.point_variances.clip(0, _MOST**2) + UNSEEN**2 * fit.point_misfits + glare**2
    processed = max(_PROCESSED * fit.bias**2 / (fit.bias**2 + _NOTICEABLE**2), _tone_drift(fit))
    # Radiance has one scale, so what glare adds at a typical place is an error of all the others too.
    everywhere = float(np.linalg.norm([_LEAST, processed, _RAISED_BLACK * raised_black, np.median(glare)]))
    return replace(
        before,
        radiance=everywhere,
        glare=float(np.median(glare)),
        probes=Probes(points, log_radiance, variance, at.point_sums(fit.misfit[1])),
    )


def _tone_drift(fit: Fit) -> float:
    """The log light that a changing tone curve leaves in doubt: a slow change partly passes for the mask.

    It goes by the swing: how far a frame's own curve moves a typical reading, against the pan's mean curve.
    """
    if (bends := fit.values.get("tone")) is None:
        return 0.0
    moved = fit.at.times(fit.prediction.jacobian("tone"), bends - bends.mean(0))
    swing = float(np.median(np.abs(moved) / np.maximum(fit.prediction.light_slope, 1e-9)))
    return max(_DRIFTING * swing, _LEAST_DRIFT)


def _unseen_glare(found: Posterior, shown: Array, log_gains: Array) -> Array:
    """The share of each point's light that may be glare from what is clipped.

    Glare round the sun stays put in the scene, so a pan sees only a trace of it, as misfit. But it is
    smooth, and no greater than the darkest places that it lies on.
    """
    if found.known.mask_error is not None:  # the mask was not fitted, which explains any misfit
        return np.zeros(len(found.fit.log_radiance))
    at, photometry, thrown = found.fit.at, found.camera.photometry, np.zeros(len(shown))
    for number, thumbnail in enumerate(found.known.thumbnails):
        if (clipped := clipped_areas(thumbnail, photometry.response.clip_level)).any():
            rows = np.flatnonzero(at.keyframe == number)
            spread = at_centres(_WIDE_HALO.scattered(clipped), at.share[rows])
            thrown[rows] = spread[:, 0].clip(0) / np.exp(log_gains[number, 1])
    shares = at.point_sums(thrown) / at.point_sums(np.exp(shown))
    strength = min(_UNEVEN / (np.quantile(shares, _DARKEST) + 1e-30), _MOST_HIDDEN / _WIDE_HALO.share(1.0))
    # What is too dark to have been read bounds it too, at least where it is typical.
    floor = np.median([_floor(own, photometry) for own in found.known.thumbnails] or 0)
    strength = min(strength, _UNEVEN * floor / (np.median(shares) + 1e-30))
    misfit = (found.fit.bias / _GLARE_TRACE) ** 2
    trace = _LIKELIEST * 2 * misfit / (1 + misfit**2)
    if found.camera.aberrations and not photometry.flare and misfit < 1:
        trace = max(trace, _UNTRACED)
    return np.asarray(trace * strength * shares)


def _glare_from_outside(found: Posterior) -> Array:
    """The share of each point's light that may be glare from what the frames do not show.

    A veil is known only against its mean. So where a reading's stray light comes out below 0, at least that
    much more lies on its point in every frame, and has passed for radiance. Behind a filter, that holds only
    for stray light that the filter dims as it does the scene.
    """
    filtered = found.known.mask.graded if found.known.mask else "ramp" in found.parts
    fit = found.fit.without("veil") if filtered else found.fit
    direct = fit.prediction.slope / np.maximum(fit.prediction.light_slope, 1e-9)
    most = np.maximum.reduceat(direct, fit.at.starts[:-1]).clip(1)
    return np.asarray(_BEYOND * (1 - 1 / most))


def _floor(thumbnail: Thumbnail, photometry: Photometry) -> float:
    """The radiance of a frame's darkest part, over its median."""
    light = photometry.response.linearise(thumbnail.values[::2, ::2], 16)
    radiance = (light / np.exp(photometry.log_mask(thumbnail.size, thumbnail.factor)[::2, ::2])).mean(-1)
    darkest, median = np.quantile(radiance.clip(1e-9), [1 - _DARKEST, 0.5])
    return float(darkest / median)


def with_changes(
    before: Uncertainty, fit: Fit, points: Array, shown: Array, relit: Array, standing: float
) -> Uncertainty:
    """With what a change of light leaves in doubt: its size, times the other light's share of a point.

    `shown` is each reading's log radiance. The keyframes that are `relit` have that `standing`.
    """
    at, other = fit.at, relit[fit.at.keyframe]
    weights = fit.misfit[1] + 1e-30
    ours, theirs = (at.point_sums(weights * own) for own in (~other, other))
    with np.errstate(invalid="ignore"):
        change = (
            at.point_sums(weights * shown * other) / theirs - at.point_sums(weights * shown * ~other) / ours
        )
    seen = np.isfinite(change)
    squares = np.where(seen, change**2, np.mean(change[seen] ** 2) if seen.any() else _MOST**2)
    weights = np.where(other, standing * weights, weights)
    share = at.point_sums(weights * other) / at.point_sums(weights)
    level = at.point_sums(weights * shown) / at.point_sums(weights)
    assert before.probes
    # Twice, since the calibration's own probes, which know nothing of it, count for half.
    variance = np.median(before.probes.variance) + 2 * squares.clip(max=_MOST**2) * share**2
    return replace(before, probes=before.probes.joined(Probes(points, level, variance)))


def shown_logs(at: Observations, photometry: Photometry, log_gains: Array) -> Array:
    """Each reading's log radiance, in the mosaic's scale, with only the gains and the mask taken out."""
    light = photometry.response.linearise((at.value[:, None] * WHITE).astype(int), 16)[:, 0].clip(1e-9)
    return np.asarray(np.log(light) - photometry.mask.log_at(at.share).mean(-1) - log_gains[at.keyframe, 1])
