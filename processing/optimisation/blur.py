"""How long the shutter stays open, from how much sharper one keyframe is than another.

A frame that is smeared over b pixels gains b²/24 times its second derivative along the motion. So regressing
the difference of two frames on that derivative gives the difference of their b², and least squares of those
on the frames' squared speeds gives the time.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.special import stdtrit

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.camera import Shutter, View
from lightsweep.processing.model.inverse import Inverse
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Keyframe, Reconstruction
from lightsweep.processing.model.report import Estimate, Probes
from lightsweep.processing.numerics.robust import robust_sigma
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.radiometry.mask import resample_grid
from lightsweep.processing.runtime.serial_executor import map_ahead

_log = logging.getLogger(__name__)
_SIDE, _ACROSS = 192, 640  # a patch's samples, and how many would span the frame
_BLOCKS = 6  # along each side: each has its own shift and gain, which take up parallax and flare
_SMOOTHING = 3.0  # samples: after it, a blur of up to a dozen is of second order
_UNLIKE, _FEWEST_BLOCKS = 0.1, 3  # of a block's curvature, squared: a blur of a dozen changes less than that
# A shorter blur is left in unless the frames show it: it costs little, and a rig may have stopped for each.
_UNSHOWN_PX = 3.0
_AS_LONG = 0.95  # of the longest time: reports are rounded
_WILD_SIGMAS = 5.0  # real clips' pairs seldom reach it; one with a few poor blocks lies far beyond
_SECOND_ORDER = 0.4  # of a blur's square: in simulation, the orders left out add up to so much


def optimise_shutter(reconstruction: Reconstruction, pairs: int) -> Reconstruction:
    """From up to `pairs` links. The camera gets a `Shutter` only if they show a significant blur."""
    keyframes, links = reconstruction.keyframes, reconstruction.links
    moving = [
        link for link in links if keyframes[link.first].view.speed_px + keyframes[link.second].view.speed_px
    ]
    chosen = [(keyframes[link.first], keyframes[link.second]) for link in moving[:: len(moving) // pairs + 1]]
    found = zip(chosen, map_ahead(lambda pair: _excess_blur(*pair), chosen), strict=True)
    measured = [(a.view, b.view, excess) for (a, b), excess in found if excess is not None]
    shutter = _fit_shutter(measured) if len(measured) >= tuning.LEAST_BLUR_PAIRS else None
    return reconstruction.updated(camera=replace(reconstruction.camera, shutter=shutter))


def with_blur(start: Estimate) -> Estimate:
    """With the keyframes' motion blur in the report."""
    reconstruction, findings, blurs = start.reconstruction, {}, None
    if shutter := reconstruction.camera.shutter:
        blurs, blur_px = (
            _blurs(reconstruction.views),
            float(np.median([v.blur_px for v in reconstruction.views])),
        )
        longest_s = max(map(shutter.open_s, reconstruction.views))
        detail = f"Motion blurs a typical frame by {blur_px:.1f} px; sharper frames count for more."
        findings["blur"] = Finding("measured", detail, {"blur_px": blur_px, "longest_s": longest_s})
    report = replace(start.report, uncertainty=replace(start.report.uncertainty, blurs=blurs))
    return Estimate(reconstruction, report.extended(pan=findings))


def as_deblurred(start: Estimate) -> Estimate:
    """Once the final pass has taken the blur out."""
    report, findings = (
        replace(start.report, uncertainty=replace(start.report.uncertainty, deblurred=True)),
        {},
    )
    if found := report.pan.get("blur"):
        blur_px = found.figures["blur_px"]
        detail = f"Motion blurs a typical frame by {blur_px:.1f} px; the final pass solved for that."
        findings["blur"] = replace(found, detail=detail)
    return replace(start, report=report.extended(pan=findings))


def smear_axes(a: View, b: View) -> Array:
    """Unit rows along and across two frames' motion. The way back smears along the same line."""
    one, other = a.velocity[:2], b.velocity[:2]
    motion = one + np.copysign(1, one @ other) * other
    cos, sin = motion / np.hypot(*motion) if motion.any() else (1.0, 0.0)
    return np.array([(cos, sin), (-sin, cos)])


def _blurs(views: Sequence[View]) -> Probes:
    """Each keyframe stands for the frames around it, and they count as they do in the mosaic."""
    nodes = np.dstack(np.meshgrid(*[np.linspace(0.1, 0.9, 7)] * 2)).reshape(-1, 2)
    points = np.concatenate([view.warp.scene_from_pixels(nodes * view.camera.lens.size) for view in views])
    frames = np.abs(np.gradient([view.index for view in views])) + 1e-3
    squares, weights = np.repeat(
        [(v.blur_px**2, n * v.sharpness) for v, n in zip(views, frames, strict=True)], len(nodes), 0
    ).T
    return Probes(points, np.zeros(len(points)), squares, weights)


def _fit_shutter(measured: list[tuple[View, View, float]]) -> Shutter | None:
    """Least squares of each pair's `_excess_blur`.

    Reported times stand unless the frames refute them. Without them, it searches for the gain at which the
    time stops growing.
    """
    views, excess = [view for pair in measured for view in pair[:2]], np.array([pair[2] for pair in measured])
    speeds, freedom = np.array([view.speed_px for view in views]), len({view.index for view in views}) - 1

    def fit(times: list[float], chance: float) -> tuple[float, float, float, float]:
        """The misfit; the square of the factor on those times; its margin; and the blur's square.

        The margin is what the error passes with that `chance`. Few pairs know their own scatter poorly.
        """
        squares = (speeds * times) ** 2
        effect = squares[::2] - squares[1::2]
        tame = _tame(effect, excess)
        leverage = effect[tame] @ effect[tame] + 1e-30
        factor2 = max(effect[tame] @ excess[tame] / leverage, 0)
        misfits = (excess - factor2 * effect) ** 2
        spare = min(tame.sum(), freedom) - 1
        margin = stdtrit(spare, 1 - chance) * np.sqrt(misfits[tame].sum() / (spare * leverage))
        return misfits.sum(), factor2, margin, np.median(squares)

    if 2 * len(told := [view for view in views if view.reported_s]) > len(views):
        longest = max(view.reported_s or 0.0 for view in told)
        knee = min(view.log_gain[1] for view in told if (view.reported_s or 0.0) > _AS_LONG * longest)
        reported = Shutter(longest, float(knee), reported=True)
        _, factor2, margin, square = fit([*map(reported.open_s, views)], tuning.REPORTED_BLUR_CHANCE)
        least = tuning.LEAST_BLUR_PX if factor2 > margin else _UNSHOWN_PX
        if abs(factor2 - 1) < margin + _SECOND_ORDER and square > least**2:
            return reported
    knees = np.quantile([view.log_gain[1] for view in views], np.linspace(0, 1, 7)).tolist()
    fits = [(fit([*map(Shutter(1.0, k).open_s, views)], tuning.BLIND_BLUR_CHANCE), k) for k in knees]
    (_, time2, margin, square), knee = min(fits)
    _log.info("blur of %.1f px, at %.1f times its margin", (time2 * square) ** 0.5, time2 / (margin + 1e-30))
    shown = (time2 - margin) * square > tuning.LEAST_BLUR_PX**2
    return Shutter(float(np.sqrt(time2)), knee) if shown else None


def _tame(effect: Array, excess: Array) -> Array:
    """The pairs near the median slope. One wild pair would widen the error until any report stood."""
    slope = np.quantile(excess / (effect + 1e-30), 0.5, weights=np.abs(effect) + 1e-30, method="inverted_cdf")
    left = excess - max(slope, 0) * effect
    return np.asarray(np.abs(left) <= _WILD_SIGMAS * robust_sigma(left))


def _excess_blur(a: Keyframe, b: Keyframe) -> float | None:
    """The square of a's blur less that of b's, in pixels, on a patch midway between their middles."""
    lens = a.view.camera.lens
    pitch = max(lens.width / _ACROSS, 1.0)
    theirs = a.view.warp.pixels_from_scene(b.view.warp.scene_from_pixels(np.array(b.view.camera.lens.centre)))
    nodes = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, 9) * _SIDE * pitch] * 2), -1)
    here = (theirs + lens.centre) / 2 + nodes @ smear_axes(a.view, b.view)
    there = b.view.warp.pixels_from_scene(a.view.warp.scene_from_pixels(here))
    if not np.isfinite(there).all():
        return None
    (ours, fine), (other, good) = _patch(a, here), _patch(b, there)
    usable = cv2.erode((fine & good).astype(np.uint8), np.ones((13, 13)), borderValue=0) > 0
    if usable.mean() < tuning.LEAST_OVERLAP:
        return None
    mean = (ours + other) / 2
    along, across = np.gradient(mean, axis=1), np.gradient(mean, axis=0)
    bend = cv2.Sobel(mean, cv2.CV_32F, 2, 0, ksize=1)
    rough = cv2.Sobel(ours - other, cv2.CV_32F, 2, 0, ksize=1)
    planes = np.array([np.ones_like(mean), mean, along, across, bend, ours - other, rough]) * usable
    blocks = planes.reshape(7, _BLOCKS, _SIDE // _BLOCKS, _BLOCKS, -1).transpose(1, 3, 0, 2, 4)
    blocks = blocks.astype(float, order="C").reshape(_BLOCKS**2, 7, -1)
    products = blocks @ blocks.swapaxes(1, 2)
    # A block with few pixels fits them all. And where only noise curves, the noisier passes for the sharper.
    telling = (products[:, 0, 0] > blocks.shape[2] / 4) & (products[:, 6, 6] < _UNLIKE * products[:, 4, 4])
    if telling.sum() < _FEWEST_BLOCKS:
        return None
    products = products[telling, :6, :6] + 1e-6 * np.eye(6)
    (bends, both), (_, rest) = np.linalg.inv(np.linalg.inv(products)[:, 4:, 4:]).transpose(1, 2, 0)
    precision = bends / np.maximum(rest - both**2 / bends, 1e-6) * products[:, 0, 0]
    return float(24 * pitch**2 * np.quantile(both / bends, 0.5, weights=precision, method="inverted_cdf"))


def _patch(keyframe: Keyframe, nodes: Array) -> tuple[Array, Array]:
    """On a grid through those pixels: smoothed green over its local mean, and where it is measured.

    That is neither clipped nor lost in noise: the specks of a black frame would pass for great sharpness.
    """
    photometry, pixels = keyframe.view.camera.photometry, keyframe.read()
    shares, channel = np.linspace(0, 1, _SIDE), photometry.channels // 2
    places = resample_grid(nodes, shares, shares)
    values = cv2.remap(cv2.extractChannel(pixels, channel), places, None, cv2.INTER_CUBIC)
    inside = keyframe.view.camera.lens.contains(places, margin=2)
    light = Inverse(keyframe.view).light[channel].take(values, mode="clip")
    around = cv2.blur(light, (31, 31)).clip(1e-6)
    usable = inside & (values < photometry.response.clip_level * (2**photometry.bits - 1))
    usable &= around**2 > photometry.variance[channel, 0]
    return cv2.GaussianBlur(light, (0, 0), _SMOOTHING) / around, usable
