"""A lens's softness and colour fringes towards its corners, from small patches of keyframes.

A patch that is blurred by a variance v gains v/2 times its second derivative. So where two keyframes show
one thing at different radii, regressing their difference on that derivative gives the difference of their v.
It is taken across the motion, whose blur then drops out. Fringes show in the first derivative.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import MOST_FRINGE, MOST_SOFTNESS, Aberrations, Lens
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.inverse import Inverse
from lightsweep.processing.model.profile import Finding, Profile
from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.model.report import Estimate
from lightsweep.processing.numerics.minimise import fit_linear
from lightsweep.processing.numerics.robust import cauchy_weight, robust_sigma
from lightsweep.processing.optimisation.blur import smear_axes
from lightsweep.processing.runtime.serial_executor import map_ahead

_PAIRS, _FEWEST_PAIRS, _FEWEST_PATCHES = 24, 5, 4
_PLACES = np.dstack(np.meshgrid(np.linspace(0.06, 0.94, 9), np.linspace(0.08, 0.92, 7))).reshape(-1, 2)
_SIDE, _RIM = 36, 5  # pixels of a patch, and those of its rim that smoothing spoils
_SMOOTHING = 1.5  # pixels: enough to hide aliasing and compression, and no more, since a lens is no Gaussian
_APART = 0.15, 0.6  # frames between two keyframes: nearer ones differ little, and farther ones share little
_SIGMAS, _MEDIAN_ERROR = 3.0, 1.86  # the second is a median's standard error, in median deviations
_ALIKE = 0.02  # of two patches' curvature: the least share that is taken to differ between them
_LEAST_SNR = 5.0  # of a patch's mean, over the noise at black, which would pass for sharpness
_STRONG = 0.05  # of light a pixel: a steeper patch tells no more of fringes, so that no one edge decides
_LEAST_SOFT_PX = 0.5  # in a corner: resampling blurs by nearly so much, and its phase may pass for less
_LEAST_FRINGE_PX = 0.25  # in a corner: a smaller one is not worth resampling every frame


def with_aberrations(estimate: Estimate, profile: Profile) -> Estimate:
    """The profile's, or else those that the keyframes show beyond doubt."""
    reconstruction, report = estimate.reconstruction, estimate.report
    if not (found := profile.aberrations):
        ends = ([reconstruction.keyframes[end] for end in link.ends] for link in reconstruction.links)
        pairs = [(a, b) for a, b in ends if not (a.camera_number or b.camera_number)]
        if not (found := find_aberrations(pairs)):
            return estimate
        report = report.extended(camera={"aberrations": _finding(found, reconstruction.camera.lens)})
    return Estimate(reconstruction.updated(camera=replace(reconstruction.camera, aberrations=found)), report)


def find_aberrations(pairs: Sequence[tuple[Keyframe, Keyframe]]) -> Aberrations | None:
    """From keyframes that overlap. None if they show none."""
    pairs = [(a, b) for a, b in pairs if _APART[0] < _apart(a.view, b.view) < _APART[1]]
    measured = [own for own in map_ahead(_compared, pairs[:: len(pairs) // _PAIRS + 1]) if own]
    if len(measured) < _FEWEST_PAIRS:
        return None
    lens, shifts = pairs[0][0].view.camera.lens, np.array([own[1] for own in measured])
    fringes = np.median(shifts, 0)
    errors = _MEDIAN_ERROR * np.median(np.abs(shifts - fringes), 0) / np.sqrt(len(shifts))
    shown = (np.abs(fringes) > np.maximum(_SIGMAS * errors, _LEAST_FRINGE_PX / _corner_px(lens))).any()
    softness = _softness([own[0] for own in measured])
    softness *= softness * _corner_px(lens) > _LEAST_SOFT_PX
    found = Aberrations(softness, tuple((fringes * shown).tolist()))
    possible = softness <= MOST_SOFTNESS and max(map(abs, found.fringes)) <= MOST_FRINGE
    return found if possible and (softness or shown) else None


def _corner_px(lens: Lens) -> float:
    return lens.corner * lens.focal_px


def _apart(a: View, b: View) -> float:
    there = b.warp.pixels_from_scene(a.warp.scene_from_pixels(np.array(a.camera.lens.centre)))
    return float(np.abs((there - b.camera.lens.centre) / b.camera.lens.size).max())


def _softness(pairs: list[Array]) -> float:
    """From each pair's rows; 0 unless it is clear of its error, in which a pair counts once.

    Under vignetting alone light falls as the radius grows, so any softness fits if the dark may be the
    sharper. No camera makes it so, and light is then left out.
    """
    design, target = np.split(np.concatenate(pairs), [-1], 1)
    solution = np.linalg.lstsq(design, target)[0]
    solution = fit_linear(
        design, target, solution, width := 2 * robust_sigma(target - design @ solution) + 1e-9
    )
    if (solution[1:] > 0).any():
        return _softness([rows[:, [0, -1]] for rows in pairs])
    weighted = design * cauchy_weight((misfit := target - design @ solution) ** 2, width)
    pulls = np.add.reduceat(weighted * misfit, np.cumsum([0, *map(len, pairs[:-1])]))
    error = np.linalg.norm(pulls @ np.linalg.pinv(weighted.T @ design)[0])
    return float(np.sqrt(solution[0, 0])) if solution[0, 0] > _SIGMAS * error else 0.0


def _finding(found: Aberrations, lens: Lens) -> Finding:
    soft, red, blue = (_corner_px(lens) * own for own in (found.softness, *found.fringes))
    parts = [f"blurs by {soft:.1f} px more than in the middle"] * bool(soft)
    parts += [f"moves red by {red:+.1f} px and blue by {blue:+.1f}"] * bool(red or blue)
    figures = {"softness_px": soft, "red_px": red, "blue_px": blue}
    return Finding("measured", f"In a corner the lens {', and '.join(parts)}.", figures)


def _compared(pair: tuple[Keyframe, Keyframe]) -> tuple[Array, Array] | None:
    """A weighted row for each patch, and the two fringes.

    A row holds the first frame's excess over the second in squared radius, in log light and in blur. Light
    matters since a camera smooths the noise of what is dark.
    """
    a, b = pair
    lens, axes = a.view.camera.lens, smear_axes(a.view, b.view)  # a patch's rows lie along the motion
    here = _PLACES[:, None] * lens.size + np.array([(0, 0), *axes])
    there = b.view.warp.pixels_from_scene(a.view.warp.scene_from_pixels(here))
    shared = lens.contains(here[:, 0], _SIDE * 0.7) & b.view.camera.lens.contains(there[:, 0], _SIDE * 0.7)
    if shared.sum() < _FEWEST_PATCHES:
        return None
    here, there = here[shared], there[shared]
    (ours, lit), (theirs, other_lit) = _patches(a, here), _patches(b, there)
    if (usable := lit * other_lit > 0).sum() < _FEWEST_PATCHES:
        return None
    ours, theirs = ours[usable], theirs[usable]
    radial, other = here[usable, 0] - lens.centre, there[usable, 0] - b.view.camera.lens.centre
    green = ours.shape[3] // 2
    mean, difference = (ours + theirs)[..., green] / 2, (ours - theirs)[..., green]
    across, along, bend_across, bend_along = _derivatives(mean)
    excess = _regress(difference, bend_across / 2, (mean, across, along, bend_along))
    # Where noise is all that curves, the noisier patch would pass for the sharper.
    unlike = _power(_derivatives(difference)[2]) / (_power(bend_across) + 1e-30)
    rows = np.c_[(radial**2 - other**2).sum(1), np.log(lit[usable] / other_lit[usable]), excess]
    rows = (rows / np.sqrt(unlike + _ALIKE)[:, None])[unlike < 1]
    apart, fringes = (radial - other) @ axes.T, np.zeros(2)
    if green:
        red, middle, blue = (
            _stretch(ours[..., channel], theirs[..., channel], apart) for channel in range(3)
        )
        weights = np.minimum(_power(along) + _power(across), _STRONG**2) / (unlike + _ALIKE) + 1e-30
        fringes = np.quantile([red - middle, blue - middle], 0.5, 1, weights=weights, method="inverted_cdf")
    return (rows, fringes) if len(rows) else None


def _stretch(ours: Array, theirs: Array, apart: Array) -> Array:
    """Each patch's shift between two frames, as a share of how far `apart` they have it, (n, 2)."""
    across, along, *bends = _derivatives(mean := (ours + theirs) / 2)
    x, y = apart.T.astype(np.float32)[..., None, None]
    return _regress(ours - theirs, -(x * along + y * across), (mean, x * across - y * along, *bends))


def _power(patches: Array) -> Array:
    return np.asarray(patches[:, _RIM:-_RIM, _RIM:-_RIM].var((1, 2)))


def _patches(keyframe: Keyframe, frames: Array) -> tuple[Array, Array]:
    """Smoothed light over its mean, as (n, side, side, channels); and that mean, or 0 if it is not sound.

    `frames` is (n, 3, 2): each one's middle, and a step from there along its rows and down its columns.
    """
    view, photometry, steps = keyframe.view, keyframe.view.camera.photometry, np.arange(_SIDE) - _SIDE // 2
    middle, east, south = frames.astype(np.float32).swapaxes(0, 1)[:, :, None, None]
    places = middle + (east - middle) * steps[:, None] + (south - middle) * steps[:, None, None]
    places = places.reshape(-1, _SIDE, 2).astype(np.float32)
    shape = len(frames), _SIDE, _SIDE, photometry.channels
    values = cv2.remap(keyframe.read(), places, None, cv2.INTER_CUBIC).reshape(shape)
    table = Inverse(view).light
    light = np.stack([table[c].take(values[..., c], mode="clip") for c in range(shape[3])], -1)
    means = light.mean((1, 2), keepdims=True)
    sound = values.max((1, 2, 3)) < photometry.response.clip_level * (2**photometry.bits - 1)
    sound &= means.min((1, 2, 3)) ** 2 > _LEAST_SNR**2 * photometry.variance[0, 0]
    if (ignored := view.ignored(view.camera.lens.size[::-1])) is not None:
        sound &= ~cv2.remap(ignored.view(np.uint8), places, None, cv2.INTER_NEAREST).reshape(
            shape[0], -1
        ).any(1)
    smooth = cv2.GaussianBlur((light / means.clip(1e-9)).reshape(-1, _SIDE, shape[3]), (0, 0), _SMOOTHING)
    return smooth.reshape(shape), means.mean((1, 2, 3)) * sound


def _derivatives(patches: Array) -> list[Array]:
    """The first down the columns and along the rows, then the second."""
    stacked = np.ascontiguousarray(patches).reshape(-1, _SIDE)
    orders = (0, 1, 0.5), (1, 0, 0.5), (0, 2, 1), (2, 0, 1)
    return [
        cv2.Sobel(stacked, -1, x, y, ksize=1, scale=scale).reshape(patches.shape) for x, y, scale in orders
    ]


def _regress(target: Array, effect: Array, others: tuple[Array, ...]) -> Array:
    """For each patch, the coefficient of `effect` beside the `others` and a plane."""
    plane = np.broadcast_arrays(target, np.float32(1), *np.indices(target.shape[1:], np.float32))[1:]
    columns = np.stack([*plane, *others, effect, target], 1)[..., _RIM:-_RIM, _RIM:-_RIM]
    columns = columns.reshape(*columns.shape[:2], -1).astype(float)
    products = columns @ columns.swapaxes(1, 2) + 1e-9 * np.eye(columns.shape[1])
    return np.asarray(np.linalg.solve(products[:, :-1, :-1], products[:, :-1, -1:])[:, -1, 0])
