"""Aligns two shots of a bracket by Lucas-Kanade on Laplacian levels (Rubinstein, section 7).

Three departures. The motion is a homography, not a shift and a turn: a tilting hand and a breathing
lens need it. The histograms are matched first, so that what one shot clips is clipped in both.
And the loss is robust, so that what moved in the scene does not pull.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.image import Image, shown_values
from lightsweep.processing.numerics import pyramids
from lightsweep.processing.numerics.robust import cauchy_weight, robust_sigma
from lightsweep.processing.radiometry.display import quantise
from lightsweep.processing.registration.phase_correlation import phase_correlate

_FINEST_PIXELS = 2_500_000  # a larger level adds time and noise, but no accuracy
_COARSEST_SIDE = 20  # pixels: a smaller level is mostly border
_PROJECTIVE_SIDE = 100  # a smaller level settles only shift, turn and zoom
_POINTS = 20_000  # fixes eight parameters to about a hundredth of a pixel
_FLAT = 0.04  # a cell with less of the steepest cells' squared slope holds only noise
_STEPS, _SETTLED_PX = 30, 0.005  # a smaller step is under the noise
_USABLE = 0.03, 0.97  # values outside are black or clipped
_LEAST_SHARED = 0.002  # the share of the picture that both shots must expose usably
_LEAST_CORRELATION = 0.65  # unrelated pictures stay below it on a level with this many pixels a side:
_TELLING_SIDE = 45
_FAINTEST_DETAIL = 0.01  # of white: a shot with no more is plain, not unrelated
_MOST_STRETCH = 0.25  # focus breathing and a tilting hand stay well under this
_PRIOR = 1e-3  # holds what a level's detail cannot show, such as the far side of a half-blurred shot

# The eight ways in which a homography can change, in coordinates centred on the picture.
_PROJECTIVE = np.eye(9)[:8].reshape(8, 3, 3)
_SIMILAR = np.array(
    [_PROJECTIVE[2], _PROJECTIVE[5], _PROJECTIVE[0] + _PROJECTIVE[4], _PROJECTIVE[1] - _PROJECTIVE[3]]
)


@dataclass(frozen=True, eq=False)
class Aligned:
    moving_from_fixed: Array  # 3x3, in pixels


class Featureless:
    """The shots have no well-exposed detail in common, so their motion cannot be told."""


class Unrelated:
    """The shots have detail, and it does not match."""


class Chain:
    """Aligns each shot to the first by way of the last accepted one, since only neighbours look alike."""

    def __init__(self, first: Image, *, colour: bool) -> None:
        self.shot_from_first: Array = np.eye(3)  # of the last accepted shot, in pixels
        self._colour = colour
        self._halvings = max(0, int(np.ceil(np.log2(first.size[0] * first.size[1] / _FINEST_PIXELS) / 2)))
        self._last = self._reduced(first)

    def add(self, shot: Image) -> Aligned | Featureless | Unrelated:
        """A featureless shot is accepted as unmoved; an unrelated one is passed over."""
        outcome = align(self._last, reduced := self._reduced(shot))
        if isinstance(outcome, Aligned):
            step = _zoomed(outcome.moving_from_fixed, 2.0**self._halvings)
            self.shot_from_first = step @ self.shot_from_first
        if not isinstance(outcome, Unrelated):
            self._last = reduced
        return outcome

    def _reduced(self, shot: Image) -> Array:
        if shot.channels == 3 and not self._colour:
            shot = replace(shot, pixels=cv2.cvtColor(shot.pixels, cv2.COLOR_RGB2GRAY)[..., None])
        return pyramids.gaussian_pyramid(shown_values(shot), self._halvings + 1)[-1]


def align(fixed: Array, moving: Array) -> Aligned | Featureless | Unrelated:
    """Inverse compositional Lucas-Kanade (Baker and Matthews 2004), from coarse to fine.

    It minimises the Cauchy loss of the difference in band-passed, contrast-normalised values over a
    homography. The shots are (rows, cols, channels) float32 from 0 to 1; every channel gives equations.
    """
    count = pyramids.level_count(fixed.shape, _COARSEST_SIDE)
    matched = _match_histograms(fixed, moving)
    if matched is None or min(fixed.shape[:2]) < _COARSEST_SIDE:
        return Featureless()
    fixed_levels, moving_levels = (pyramids.laplacian_pyramid(shot, count + 1)[:-1] for shot in matched)
    # A far shift is beyond Lucas-Kanade's reach, and a repeating pattern fools phase correlation.
    judged = next(
        (i for i in reversed(range(count)) if min(fixed_levels[i].shape[:2]) >= _PROJECTIVE_SIDE), 0
    )
    starts = [(np.eye(3), count - 1), (_shift(fixed_levels[judged], moving_levels[judged], judged), judged)]
    tried = [_descend(fixed_levels, moving_levels, start, level, judged) for start, level in starts]
    motion, correlation = tried[1] if tried[1][1] > tried[0][1] + 0.05 else tried[0]
    if not _plausible(motion, fixed.shape):
        return Featureless() if correlation > _LEAST_CORRELATION else Unrelated()
    if correlation < _LEAST_CORRELATION:
        plainest = min(np.quantile(np.abs(levels[judged]), 0.995) for levels in (fixed_levels, moving_levels))
        return Featureless() if plainest < _FAINTEST_DETAIL else Unrelated()
    motion, _ = _descend(fixed_levels, moving_levels, motion, judged - 1, 0)
    return Aligned(motion)


def _plausible(motion: Array, shape: tuple[int, ...]) -> bool:
    """A camera that stays put hardly zooms or shears. A few lamps alone can be fitted by anything."""
    stretch = np.linalg.svd(motion[:2, :2], compute_uv=False)
    return bool(max(np.abs(stretch - 1).max(), np.abs(motion[2, :2]).max() * max(shape)) < _MOST_STRETCH)


def _match_histograms(fixed: Array, moving: Array) -> tuple[Array, Array] | None:
    """Both shots on one scale of tones, midway between theirs, and limited to the range that they share."""
    step = max(1, min(fixed.shape[:2]) // 250)
    ranks = np.linspace(0, 1, 2001)
    matched: tuple[list[Array], list[Array]] = [], []
    for channel in range(fixed.shape[2]):
        planes = fixed[..., channel], moving[..., channel]
        ordered = [np.sort(plane[::step, ::step], axis=None) for plane in planes]
        tones = np.array([values[(ranks * (len(values) - 1)).astype(int)] for values in ordered])
        shared = tones[:, (tones.min(0) > _USABLE[0]) & (tones.max(0) < _USABLE[1])]
        if shared.shape[1] < _LEAST_SHARED * len(ranks) or np.ptp(shared, axis=1).min() < 0.02:
            continue
        for plane, own, result in zip(planes, shared, matched, strict=True):
            table = np.interp(np.linspace(0, 1, 2**16), own, shared.mean(0)).astype(np.float32)
            result.append(cv2.LUT(quantise(plane, 16), table))
    return (np.stack(matched[0], -1), np.stack(matched[1], -1)) if matched[0] else None


def _shift(fixed: Array, moving: Array, level: int) -> Array:
    (x, y), _ = phase_correlate(fixed.mean(-1), moving.mean(-1), taper=0)
    return _zoomed(np.array([[1, 0, x], [0, 1, y], [0, 0, 1.0]]), 2.0**level)


def _zoomed(motion: Array, factor: float) -> Array:
    """The same motion on a picture `factor` times as large."""
    zoomed: Array = np.diag([factor, factor, 1]) @ motion @ np.diag([1 / factor, 1 / factor, 1])
    return zoomed


def _descend(
    fixed: list[Array], moving: list[Array], motion: Array, first: int, last: int
) -> tuple[Array, float]:
    """Refines `motion`, which is in the pixels of level 0, from one level down to another.

    Also returns the best correlation on a level that is too large to match by chance.
    """
    best = 0.0
    for level in range(first, last - 1, -1):
        refined, correlation = _lucas_kanade(fixed[level], moving[level], _zoomed(motion, 0.5**level))
        if correlation > _LEAST_CORRELATION:  # else noise or defocus would lead the motion astray
            motion = _zoomed(refined, 2.0**level)
        if level == last or min(fixed[level].shape[:2]) >= _TELLING_SIDE:
            best = max(best, correlation)
    return motion, best


def _lucas_kanade(fixed: Array, moving: Array, motion: Array) -> tuple[Array, float]:
    """Inverse compositional steps on the steepest pixels. Also returns how well those then correlate."""
    rows, cols, channels = fixed.shape
    fixed, moving = _even_contrast(fixed), _even_contrast(moving)
    slopes = [cv2.Sobel(fixed, -1, dx, 1 - dx, ksize=1, scale=0.5).reshape(fixed.shape) for dx in (1, 0)]
    y, x = _steepest(slopes[0] ** 2 + slopes[1] ** 2)
    half = max(rows, cols) / 2
    pixel_from_unit = np.array([[half, 0, cols / 2], [0, half, rows / 2], [0, 0, 1]])
    unit_from_pixel = np.linalg.inv(pixel_from_unit)
    pixels = np.stack([x, y, np.ones_like(x)], -1).astype(float)
    changes = _PROJECTIVE if min(rows, cols) >= _PROJECTIVE_SIDE else _SIMILAR
    unit = pixels @ unit_from_pixel.T
    moved = np.einsum("kij,nj->nik", changes, unit)
    flow = half * (moved[:, :2] - unit[:, :2, None] * moved[:, 2:])  # (points, 2, changes)
    jacobian = (np.stack([slope[y, x] for slope in slopes], -1) @ flow).reshape(-1, len(changes))
    template = fixed[y, x].ravel()
    correlation, so_far = 0.0, np.zeros(len(changes))
    for _ in range(_STEPS):
        at = cv2.perspectiveTransform(pixels[None, :, :2], motion).astype(np.float32)
        inside = np.repeat(((at[0] >= 1) & (at[0] <= np.subtract(moving.shape[1::-1], 2))).all(1), channels)
        found = cv2.remap(moving, at, None, cv2.INTER_CUBIC).ravel() * inside
        norms = np.linalg.norm(found), np.linalg.norm(template * inside)
        if inside.mean() < 0.3 or min(norms) == 0:
            return motion, 0.0
        correlation = float(found @ template / (norms[0] * norms[1]))
        residual = found * (norms[1] / norms[0]) - template
        weighted = jacobian.T * (
            inside * cauchy_weight(residual**2, 2 * robust_sigma(residual[inside]) + 1e-3)
        )
        normal = weighted @ jacobian
        prior = _PRIOR * normal.trace() + 1e-9
        step = np.linalg.solve(normal + prior * np.eye(len(changes)), weighted @ residual - prior * so_far)
        so_far += step
        motion = (
            motion
            @ pixel_from_unit
            @ np.linalg.inv(np.eye(3) + np.tensordot(step, changes, 1))
            @ unit_from_pixel
        )
        if half * np.abs(step).max() < _SETTLED_PX:
            break
    return motion / motion[2, 2], correlation


def _even_contrast(band: Array) -> Array:
    """Smooths noise, and divides by the local contrast, so that a few lamps do not decide alone."""
    smooth = cv2.GaussianBlur(band, (5, 5), 0.8)
    energy = cv2.blur(smooth * smooth, (15, 15))
    even: Array = smooth / np.sqrt(np.abs(energy) + float(energy.mean()) + 1e-12)
    return even.reshape(band.shape)


def _steepest(steepness: Array) -> tuple[Array, Array]:
    """The rows and columns of the steepest pixel in each cell of a grid that has detail."""
    inner = steepness[2:-2, 2:-2].sum(-1)
    cell = int(np.ceil(np.sqrt(inner.size / _POINTS)))
    rows, cols = inner.shape[0] // cell, inner.shape[1] // cell
    cells = inner[: rows * cell, : cols * cell].reshape(rows, cell, cols, cell).swapaxes(1, 2)
    down, across = np.divmod(cells.reshape(rows, cols, -1).argmax(-1), cell)
    grid = np.indices((rows, cols)) * cell + 2
    y, x = (grid[0] + down).ravel(), (grid[1] + across).ravel()
    found = inner[y - 2, x - 2]
    keep = found >= _FLAT * np.quantile(found, 0.99)
    return y[keep], x[keep]
