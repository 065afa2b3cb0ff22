"""Local alignment of a frame to a rendering of the same view, by dense inverse search (Kroeger and
others, 2016).

The flow minimises the squared difference of small patches of log radiance, less their local mean.
"""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.radiometry.photometry import VETO
from lightsweep.processing.registration.pyramid import UNKNOWN, Level

_FAINT = 0.015  # of log radiance: fainter detail is not stretched to full contrast, and counts as agreeing
_SURROUND_PX = 1.7  # at half size: the blur that stands for the surroundings of detail
_DETAIL_PX = 1.5  # over which such detail rises by its own amplitude
_UNAVOIDABLE = 0.04  # of the detail's energy: what resampling and aliasing leave between frames that agree
_AGREEING = 2.0  # times the expected misfit: a frame with so much counts half
_SAME_LEVEL = 0.2  # of log radiance: what flare and tone mapping leave between frames of one thing
_STEEPNESS = 4  # a power: a frame that disagrees must lose to one with many times its noise
_MOST_SCALE = 1e5  # far below `VETO`: a frame that only disagrees still counts where there is no other
_HIDING = 0.9  # of log radiance: a frame so far below a lower bound shows something else, in front
_VISIBLE = 1e-3  # frame widths between keyframes: over a whole frame of travel it makes several pixels
_MENDED, _NOTICED = 2.0, 0.25  # with no flow, such detail has so many times the misfit, and so much more
_STRIDE, _DESCENTS = 5, 6  # of the search's patches, which have 8 pixels: on real clips, more align no better
_SMOOTHING = 1.5  # pixels at half size: fusion reads the flow every eighth pixel


@dataclass(frozen=True, eq=False)
class LocalAlignment:
    """Its arrays are grids whose cells span the frame."""

    # (rows, cols, 2): from where the pose puts a point to where the frame shows it, in frame widths.
    flow: Array
    shifted: float  # the share of the detail that the flow moves visibly, and so brings into line
    variance_scale: Array  # 1 where the frame then agrees, and more where it does not
    steepness: Array  # on the same grid: the detail's squared slope, for each frame width, over the noise


def align_locally(frame: Level, template: Level, log_gain: float) -> LocalAlignment:
    """`log_gain` is the frame's over the template's. Where that is clipped, it is still a lower bound."""
    known = ((frame.variance < UNKNOWN) & (template.variance < UNKNOWN)).astype(np.float32)
    height, width = known.shape
    cover = np.maximum(_surround(known), 1e-3)
    ours, theirs = (_detail(level.log, known, cover) for level in (frame, template))
    noise = np.minimum(frame.variance + template.variance, 1)
    energy, local_noise = _surround(theirs * theirs + ours * ours) / 2, _surround(noise * known)
    stretch = 45 / np.sqrt(energy + local_noise + _FAINT**2)
    trust = (energy / (energy + 2 * _shrunk(noise, 2) + _FAINT**2)) ** 2 + 1e-4
    flow = _smoothed(2 * _searched(_shrunk(theirs, 2) * stretch, _shrunk(ours, 2) * stretch), trust)
    there = pixel_grid(width, height) + cv2.resize(flow, (width, height))
    cells = pixel_grid(*trust.shape[::-1])
    half = slice(0, height - 1, 2), slice(0, width - 1, 2)  # enough pixels for what is smooth

    moved = cv2.remap(ours, there, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    expected = local_noise + _UNAVOIDABLE * energy + _FAINT**2
    before, misfit = (_surround((own - theirs) ** 2 * known) / expected for own in (ours, moved))
    # Along an edge the flow is free to wander, and after a passer-by it mends nothing.
    mended = (misfit < _AGREEING) & (before > _MENDED * misfit + _NOTICED)
    # The plain middle of a thing has no detail to differ in, but its level does.
    level = frame.log - np.float32(log_gain)
    gap = (cv2.remap(level, 2 * cells + flow, None, cv2.INTER_LINEAR) - template.log[half]) * known[half]
    gap = _blurred(gap - np.median(gap[::4, ::4]) * known[half], _SURROUND_PX)
    misfit += gap * gap / (local_noise + _SAME_LEVEL**2)
    back = cells - flow / 2
    scale = np.minimum(1 + (_shrunk(_nearest(misfit, back), 2) / _AGREEING) ** _STEEPNESS, _MOST_SCALE)

    bound = _nearest(np.where(template.variance[half] < UNKNOWN, -np.float32(99), template.log[half]), back)
    hides = (level[half] < bound - _HIDING).astype(np.float32)
    scale[_shrunk(cv2.dilate(hides, np.ones((3, 3))), 2) > 0.3] = VETO
    moving = mended & (cv2.magnitude(*cv2.split(flow)) > _VISIBLE * width)
    steepness = _shrunk(energy / (local_noise + _FAINT**2), 2) * np.float32((width / _DETAIL_PX) ** 2)
    return LocalAlignment(
        flow / np.float32(width), float(np.average(moving, weights=trust**2)), scale, steepness
    )


def _searched(first: Array, second: Array) -> Array:
    """The flow between two pictures of detail, which have no mean and lie within 128 of 0."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(0)
    search.setPatchStride(_STRIDE)
    search.setGradientDescentIterations(_DESCENTS)
    search.setUseMeanNormalization(False)
    search.setVariationalRefinementIterations(0)  # `_smoothed` does as well
    one, other = (cv2.convertScaleAbs(np.maximum(128 + plane, 0)) for plane in (first, second))
    return search.calc(one, other, None)  # type: ignore[call-overload, no-any-return]


def _smoothed(flow: Array, trust: Array) -> Array:
    """With no detail the flow is noise, and takes that of detail near by."""
    total, planes = _blurred(trust, _SMOOTHING), []
    for axis, plane in enumerate(cv2.split(flow)):
        cells = np.arange(trust.shape[1 - axis], dtype=np.float32)
        inward = np.expand_dims(np.minimum(cells, cells[::-1]), axis)  # an edge that moved would lose ground
        planes.append((_blurred(plane * trust, _SMOOTHING) / total).clip(-inward, inward))
    return cv2.merge(planes)


@lru_cache(6)
def pixel_grid(width: int, height: int) -> Array:
    """(height, width, 2): each pixel's own x and y."""
    return np.ascontiguousarray(np.indices((width, height), np.float32).T)


def _shrunk(plane: Array, factor: int) -> Array:
    size = plane.shape[1] // factor, plane.shape[0] // factor
    return cv2.resize(plane, size, interpolation=cv2.INTER_AREA)


def _nearest(plane: Array, places: Array) -> Array:
    return cv2.remap(plane, places, None, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)


def _detail(log: Array, known: Array, cover: Array) -> Array:
    """0 where either picture is clipped or unseen. `cover` is the share of the surroundings that is known."""
    detail: Array = (log - cv2.resize(_surround(log * known) / cover, log.shape[::-1])) * known
    return detail


def _surround(plane: Array) -> Array:
    """Each pixel's neighbourhood, at half size."""
    return _blurred(_shrunk(plane, 2), _SURROUND_PX)


def _blurred(plane: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(plane, (0, 0), sigma)
