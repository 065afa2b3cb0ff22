"""Black level, hot pixels and read noise from dark frames; gain from photon transfer.

Photon transfer: light arrives in whole electrons, so its variance between two frames of a steady scene
grows in step with its mean, and the slope is one over the electrons at white.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.lamp_set import shows_room_light
from lightsweep.processing.calibration.bench.measurement import Measurement
from lightsweep.processing.calibration.bench.patches import median_level
from lightsweep.processing.calibration.bench.thumbnails import average, thumbnail_of
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.profile import Finding, Profile
from lightsweep.processing.numerics.robust import robust_sigma
from lightsweep.processing.numerics.variance import fit_variance_components
from lightsweep.processing.radiometry.noise import Noise
from lightsweep.processing.radiometry.response import Response

_BANDS = 32  # of pixel value: narrow enough that the noise is even within one
_SAMPLED_PIXELS = 300_000  # fixes each band's variance to about a percent
_LEAST_SAMPLES = 300  # fixes a variance to 8%
_BRIGHTEST_BLACK, _MOST_UNEVEN_BLACK = 0.3, 5 / 255  # of white: past any black level, and its pattern
_HOT_SIGMAS = 7  # noise alone never gets so far, in any number of pixels
_LEAST_HOT = 3 / 255  # of white: less would not show in a picture
_MOST_HOT = 0.005  # of all pixels: a sound sensor has far fewer, so only the worst are kept
_LEAST_LIT_BANDS = 4  # one more than the noise model has terms
_MODEL_ERROR = 0.02  # of a variance: no sensor follows the model more closely, however many pixels say so


@dataclass(frozen=True, eq=False)
class Scatter:
    """How pixels vary from frame to frame, in bands of pixel value. Each array is (bands,)."""

    channel: Array
    level: Array
    variance: Array  # in levels squared
    count: Array


def could_be_dark(thumbnail: Array) -> bool:
    uneven = np.ptp(np.quantile(thumbnail, [0.03, 0.97]))  # hot pixels raise a few cells
    return bool(thumbnail.mean() < _BRIGHTEST_BLACK and uneven < _MOST_UNEVEN_BLACK)


def scatter_of(frames: Sequence[Array], bits: int) -> Scatter:
    """From two or more frames of a steady scene."""
    white = 2**bits - 1
    stack = _sample(frames)
    rows = []
    for channel in range(stack.shape[2]):
        values = stack[..., channel]
        mean, change = (values[1:] + values[:-1]) / 2, values[1:] - values[:-1]
        band = (mean * (_BANDS / (white + 1))).astype(np.int8)
        for chosen in (band == b for b in range(_BANDS)):
            count = np.count_nonzero(chosen, 1)
            if count.sum() < _LEAST_SAMPLES:
                continue
            # What a whole band shares in one pair is the lamp's flicker, not the sensor's noise.
            changes = (change - (change * chosen).sum(1, keepdims=True) / np.maximum(count, 1)[:, None])[
                chosen
            ]
            limit = 5 * max(robust_sigma(changes), 1.0)
            level, variance = mean[chosen], np.mean(changes[np.abs(changes) < limit] ** 2) / 2
            margin = 2.5 * np.sqrt(variance)
            if np.mean((level < margin) | (level > white - margin)) < 0.1:  # clipping would narrow it
                rows.append((channel, level.mean(), variance, count.sum()))
    return Scatter(*np.reshape(rows, (-1, 4)).T)


def measure_dark(dark: Sequence[Array], lit: Sequence[Scatter], bits: int, response: Response) -> Measurement:
    """The photon transfer method (EMVA 1288): fits variance = shot * light + read² + (levels * step)².

    `dark` holds (height, width, channels) frames. The response comes back with its zero at the black level.
    """
    if len(dark) < 2:
        raise UnusableInputError("there is only one dark frame; take at least two, and better eight")
    white, stack, mean = 2**bits - 1, _sample(dark), average(dark, bits)
    black = np.array([median_level(stack[..., channel]) for channel in range(stack.shape[2])])
    if not could_be_dark(thumbnail_of(mean, bits)):
        raise UnusableInputError("the darkest frames are not dark; cap the lens and take them again")
    warnings = []
    if shows_room_light(thumbnail_of(mean, bits)):
        warnings.append("the dark frames are uneven; if light leaks past the cap, take them again")
    response = _zeroed(response, black, bits)
    table = response.table(len(black), bits).astype(float)
    hot = _hot_pixels(mean, white)

    points = [_points(scatter, table, response.clip_level) for scatter in (_dark_scatter(stack, black), *lit)]
    noise, noise_finding = _fit_noise(np.hstack(points), white)
    if noise_finding.basis == "assumed":
        warnings.append(
            "gain was not measured; add a few frames of a steady, lit scene with dark and bright parts"
        )
    detail = f"From {len(dark)} dark frames: black level {black.mean():.2f}, {len(hot)} hot pixels."
    figures = {"frames": len(dark), "black_level": float(black.mean()), "hot_pixels": len(hot)}
    findings = {"dark": Finding("measured", detail, figures), "noise": noise_finding}
    return Measurement(
        Profile(response=response, noise=noise, hot_pixels=hot, findings=findings), tuple(warnings)
    )


def _sample(frames: Sequence[Array]) -> Array:
    """(frames, pixels, channels) float32."""
    height, width, channels = frames[0].shape
    step = int(np.ceil(np.sqrt(height * width / _SAMPLED_PIXELS)))
    return np.array([frame[::step, ::step].reshape(-1, channels) for frame in frames], np.float32)


def _zeroed(response: Response, black: Array, bits: int) -> Response:
    """A measured curve is shifted. A named one, which starts at 0, is squeezed to start at `black`."""
    if not black.any():
        return response
    levels, table = np.arange(2**bits), response.table(len(black), bits).astype(float)
    if response.sigma is None and not table[:, 0].any():
        spread = (levels - black[:, None]) * levels[-1] / (levels[-1] - black[:, None])
        table = np.array(
            [np.sign(at) * np.interp(abs(at), levels, row) for at, row in zip(spread, table, strict=True)]
        )
    else:
        table -= np.array([[np.interp(level, levels, row)] for level, row in zip(black, table, strict=True)])
    same_shape = response.sigma is not None and response.sigma.shape == table.shape
    return replace(response, inverse=table / table.max(), sigma=response.sigma if same_shape else None)


def _hot_pixels(mean: Array, white: int) -> tuple[tuple[int, int], ...]:
    brightest = np.ascontiguousarray(mean.max(-1))
    excess = brightest - cv2.medianBlur(brightest, 5)
    spread = np.quantile(excess[::3, ::3], 0.977) / 2  # the upper side, which black does not clip
    rows, cols = np.nonzero(excess > max(_HOT_SIGMAS * spread, _LEAST_HOT * white))
    worst = np.sort(np.argsort(-excess[rows, cols])[: int(_MOST_HOT * excess.size)])
    return tuple(zip(cols[worst].tolist(), rows[worst].tolist(), strict=True))


def _dark_scatter(stack: Array, black: Array) -> Scatter:
    change = np.diff(stack, axis=0).var((0, 1), dtype=float) / 2
    # A normal distribution whose lower half is clipped keeps this share of its variance.
    variance = np.where(black > 0, change, change / (0.5 - 0.5 / np.pi))
    return Scatter(np.arange(len(black)), black, variance, np.full(len(black), stack[1:, :, 0].size))


def _points(scatter: Scatter, table: Array, clip_level: float) -> Array:
    """(4, points): light, the response's step, the variance of light, and how many samples gave it."""
    levels, steps = np.arange(table.shape[1]), np.gradient(table, axis=1)
    points = [
        (
            np.interp(level, levels, table[c]),
            step := np.interp(level, levels, steps[c]),
            variance * step**2,
            count,
        )
        for c, level, variance, count in zip(
            scatter.channel.astype(int), scatter.level, scatter.variance, scatter.count, strict=True
        )
        if level + 3 * np.sqrt(variance) < clip_level * levels[-1]
    ]
    return np.reshape(points, (-1, 4)).T


def _fit_noise(points: Array, white: int) -> tuple[Noise, Finding]:
    light, step, variance, count = points
    light, rounding = np.maximum(light, 0), step**2 / 12
    variance = np.maximum(variance, rounding) + 1e-18
    bright = light > 0.01
    if len(np.unique(np.round(np.sqrt(light[bright]) * _BANDS))) < _LEAST_LIT_BANDS:
        read = float(np.sqrt(np.mean((variance - rounding)[~bright])))
        detail = f"Read noise is {read:.2g} of white, as measured; shot noise is a typical small sensor's."
        return Noise(read=read), Finding("assumed", detail, {"read": read})

    design = np.column_stack([light, np.ones_like(light), step**2])
    amounts = fit_variance_components(design, variance, np.sqrt(2 / count + _MODEL_ERROR**2), rounding)
    noise = Noise(float(amounts[0]), float(np.sqrt(amounts[1])), float(np.sqrt(amounts[2])))
    misfit = robust_sigma(np.log(variance / (design @ amounts + rounding))) / 2
    figures = {"read": noise.read, "misfit": misfit}
    detail = "From photon transfer: no shot noise shows, so the camera is smoothing its pictures"
    if noise.shot > 1e-7:
        electrons = 1 / noise.shot
        figures |= {"white_electrons": electrons, "electrons_per_level": electrons / white}
        figures |= {"read_electrons": noise.read * electrons}
        detail = f"From photon transfer: {electrons:,.0f} electrons at white, "
        detail += f"{noise.read * electrons:.1f} of read noise"
    shown = np.argsort(light)[np.unique(np.linspace(0, len(light) - 1, 64).astype(int))]
    curves = {"light": tuple(light[shown].tolist()), "sigma": tuple(np.sqrt(variance[shown]).tolist())}
    return noise, Finding("measured", f"{detail}; the model fits to {misfit:.1%}.", figures, curves)
