"""One displayable picture from a bracket or a focus stack, with no calibration (Rubinstein 2004)."""

from collections.abc import Iterable
from typing import TypeAlias

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.radiometry.display import luma, quantise
from lightsweep.processing.stacks.natural import NaturalDetail
from lightsweep.processing.stacks.strongest import Base, StrongestDetail

Layers: TypeAlias = Iterable[tuple[Array, Array | None]]
"""Aligned (rows, cols, 1 or 3) float32 pictures from 0 to 1, each with where it is valid, or None."""

_SIGMA = 1.7  # section 6.3
_SATURATED_SHARE = 0.01  # section 6.4; half at each end
_TILES = 8  # a side, as MATLAB's adapthisteq has, which the paper uses
_CLIP_LIMIT = 1 + 0.002 * 255  # MATLAB's 0.002, as OpenCV counts: in heights of a flat histogram
_ENDS_KEPT = 0.8  # the natural method leaves this much contrast in what the paper saturates,
_MOST_STRETCH = 1.25  # does not turn a misty scene into a harsh one,
_EQUALISED = 0.25  # and goes only this far towards the equalised picture, which brings out grain
_FOCUS_POOLING = 2.0  # pixels: enough to average noise, not enough to cross an edge in depth


def fuse_as_published(layers: Layers, base: Base = "mean", *, finish: bool = True) -> Array:
    """Section 6.1 with the paper's defaults. `finish` is the stretch and the equalisation of section 6.4."""
    fused = _strongest(layers, StrongestDetail(base, sigma=_SIGMA))
    low, high = _extremes(fused, _SATURATED_SHARE if finish else 0)
    if high - low > 1e-3:
        fused = (fused - low) / (high - low)
    np.clip(fused, 0, 1, out=fused)
    if finish:
        fused += _equalising_change(luma(fused))[..., None]  # I and Q stay as they are
    return fused


def fuse_naturally(layers: Layers, base: Base = "mean", *, finish: bool = True) -> Array:
    """The same steps, with the choice of detail and colour that `NaturalDetail` makes."""
    detail = NaturalDetail(base)
    for picture, valid in layers:
        detail.add(picture, valid)
    grey = _stretch_gently(detail.lightness(), _MOST_STRETCH if finish else 1.0)
    if finish:
        grey += _EQUALISED * _equalising_change(grey)
    return detail.coloured(np.clip(grey, 0, 1))


def fuse_focus(layers: Layers, base: Base = "mean") -> Array:
    """The sharpest detail, judged over a neighbourhood so that noise does not choose. Tones are kept."""
    return _strongest(layers, StrongestDetail(base, pooling=_FOCUS_POOLING))


def _strongest(layers: Layers, detail: StrongestDetail) -> Array:
    for picture, valid in layers:
        detail.add(picture, valid)
    return detail.picture()


def _extremes(picture: Array, share: float) -> tuple[float, float]:
    step = 1 + min(picture.shape[:2]) // 700 if share else 1
    low, high = np.quantile(picture[::step, ::step], [share / 2, 1 - share / 2])
    return float(low), float(high)


def _stretch_gently(grey: Array, most: float) -> Array:
    """Fills the range from 0 to 1, with a gain of at `most`. The ends are compressed, not cut off."""
    middle = np.clip(grey, *_extremes(grey, _SATURATED_SHARE))
    bent: Array = middle + _ENDS_KEPT * (grey - middle)
    low, high = _extremes(bent, _SATURATED_SHARE / 50)
    gain = min(1 / max(high - low, 1e-3), most)
    below, above = max(low, 0) + 1e-6, max(1 - high, 0) + 1e-6  # room that is left stays where it was
    return (bent - low) * gain + (1 - gain * (high - low)) * below / (below + above)


def _equalising_change(grey: Array) -> Array:
    """What adaptive equalisation adds. It is found on 256 levels, and added to the unrounded picture."""
    rounded = quantise(grey)
    if min(grey.shape) < 16 * _TILES:  # such tiles hold too few pixels for a histogram
        return np.zeros_like(grey)
    equalised = cv2.createCLAHE(_CLIP_LIMIT, (_TILES, _TILES)).apply(rounded)
    return cv2.addWeighted(equalised, 1 / 255, rounded, -1 / 255, 0, dtype=cv2.CV_32F)
