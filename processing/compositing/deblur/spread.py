"""How the frames that made one mosaic spread a point's light, place by place."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.footprint import bounds
from lightsweep.processing.compositing.tiles import TILE
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.projection import Box, Projection, Sphere
from lightsweep.processing.model.camera import PosedImage
from lightsweep.processing.model.pixel_mask import FEATHER
from lightsweep.processing.radiometry.mask import sample_grid
from lightsweep.processing.runtime.lazy import lazy

BLOCK = 2 * TILE
"""Pixels along the side of a square in which the spread is taken as the same."""

_BILINEAR = 1 / 6  # square pixels: the variance that bilinear sampling adds, over all phases
_STEP = 4.0  # mosaic pixels, for the warp's slope: float32 keeps three digits of it
_ELSEWHERE = 1e-4  # the weight of a frame that has nothing at a block's node, but may have in the block
_STILL_PX = 0.01  # a shorter motion leaves its kernel one pixel
_ALONG = (np.arange(64) + 0.5) / 64 - 0.5  # moments of an exposure


@dataclass(frozen=True, eq=False)
class Spread:
    """In pixels of the mosaic, as (x, y)."""

    motion: Array  # (2,): the frames' mean travel while the shutter was open
    scatter: Array  # (2, 2): the covariance of that travel
    variance: Array  # (2,): of the lens's blur and of resampling, along each axis

    @lazy
    def length(self) -> float:
        """Of the longer motions."""
        return float(np.hypot(*self.motion) + np.sqrt(np.trace(self.scatter)))

    def motions(self) -> Array:
        """(4, 2) travels with that mean and covariance."""
        values, vectors = np.linalg.eigh(self.scatter)
        steps = (vectors * np.sqrt(2 * values.clip(0))).T
        return np.asarray(self.motion + np.concatenate([steps, -steps]))

    def smear(self) -> tuple[Array, Array, Array]:
        """The motion's kernel: (n, 2) whole offsets and their weights; and the variance, along each axis,
        that lying on whole pixels adds to it."""
        if self.length < _STILL_PX:
            return np.zeros((1, 2), int), np.ones(1), np.zeros(2)
        points = (self.motions()[:, None] * _ALONG[:, None]).reshape(-1, 2)
        reach = int(np.abs(points).max()) + 1
        offsets = np.arange(-reach, reach + 1)
        across, down = (1 - np.abs(points.T[..., None] - offsets)).clip(0)
        kernel, fraction = down.T @ across / len(points), points % 1
        rows, columns = np.nonzero(kernel > 0.01 * kernel.max())
        weights = kernel[rows, columns]
        return np.c_[columns, rows] - reach, weights / weights.sum(), (fraction * (1 - fraction)).mean(0)


class Spreads:
    """Weighted sums over frames, at one node in each block. Frames of like motion must come here."""

    def __init__(self, projection: Projection, like: Array) -> None:
        self._projection, self._like = projection, like
        self._round = round(projection.turn_px) // TILE if isinstance(projection, Sphere) else 2**40
        self._sums: defaultdict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(9))

    def add(self, image: PosedImage) -> None:
        view, lens = image.view, image.view.camera.lens
        warp = replace(view.warp, flow=None)
        box = bounds(self._projection, warp).grown(BLOCK // 2)
        columns = np.arange(box.left // TILE, box.right // TILE + 2, 2)
        rows = np.arange(box.top // TILE, box.bottom // TILE + 2, 2)
        x, y = (columns + 0.5) * TILE, (rows + 0.5) * TILE
        across, down = view.blur * np.copysign(1, view.blur @ self._like) / lens.focal_px
        turns = not view.pose.flat
        step = np.array([(1, 0, across), (0, 1, down), (-across * turns, -down * turns, 1)])
        later = warp.at(Pose.of(view.pose.matrix @ step, flat=view.pose.flat))
        here, east, south, moved = (
            own.lattice(self._projection, x + right, y + below).reshape(2, -1).T.astype(float)
            for own, right, below in ((warp, 0, 0), (warp, _STEP, 0), (warp, 0, _STEP), (later, 0, 0))
        )
        slope = np.stack([east - here, south - here], -1) / _STEP
        known = np.isfinite(slope.sum((1, 2)) + moved.sum(1))
        known[known] = np.abs(np.linalg.det(slope[known])) > 1e-3  # not at a pole
        here, mosaic_from_frame = here[known], np.linalg.inv(slope[known])
        motion = (mosaic_from_frame @ (here - moved[known])[..., None])[..., 0]
        share = (here / np.subtract(lens.size, 1)).clip(0, 1)
        softness = view.camera.aberrations.softness if view.camera.aberrations else 0
        blur = _BILINEAR + softness**2 * ((share * lens.size - lens.centre) ** 2).sum(1)
        products = (motion[:, None] * motion[..., None]).reshape(-1, 4)
        sums = np.c_[np.ones(len(here)), motion, products, blur[:, None] * (mosaic_from_frame**2).sum(2)]
        nodes = np.dstack(np.meshgrid(columns % self._round, rows)).reshape(-1, 2)[known]
        for (column, row), own in zip(nodes.tolist(), sums * _weights(image, share)[:, None], strict=True):
            self._sums[column, row] += own

    def at(self, block: Box) -> Spread | None:
        """None if no frame came near."""
        column, row = block.left // TILE, block.top // TILE
        nodes = [((column + i) % self._round, row + j) for i, j in np.ndindex(2, 2)]
        if not (found := [self._sums[node] for node in nodes if node in self._sums]):
            return None
        means = (sums := np.sum(found, 0)) / sums[0]
        motion = means[1:3]
        return Spread(
            motion, means[3:7].reshape(2, 2) - np.outer(motion, motion) + 1e-9 * np.eye(2), means[7:]
        )


def _weights(image: PosedImage, share: Array) -> Array:
    """About as fusion weighs the frame, at those (n, 2) shares of its width and height: by its photons."""
    photometry = image.view.camera.photometry
    x, y = np.rint(share * np.subtract(image.view.camera.lens.size, 1)).astype(int).T
    values = image.pixels[y, x].max(1) / (2**photometry.bits - 1)
    light = np.interp(values, np.linspace(0, 1, photometry.light.shape[1]), photometry.light[0]).clip(0)
    feather = (np.minimum(share, 1 - share) / FEATHER).clip(0, 1).prod(1) ** 2
    weights = (
        feather * light * (values < photometry.response.clip_level) + _ELSEWHERE
    ) * image.view.sharpness
    if image.variance_scale is not None:
        weights /= sample_grid(image.variance_scale[..., None], share)[:, 0]
    return np.asarray(weights)
