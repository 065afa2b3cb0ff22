"""A small copy of the running mosaic: what frames are registered to, and what the operator sees."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.canvas import Storage
from lightsweep.processing.compositing.footprint import bounds, mosaic_pixels
from lightsweep.processing.compositing.fusion import CLIPPED, SAMPLES, VARIANCE
from lightsweep.processing.compositing.radiance import RadianceFusion
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Box, Sphere
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.model.camera import PosedImage, View
from lightsweep.processing.model.filters import HighDynamicRange
from lightsweep.processing.radiometry.photometry import CLIPPED_VARIANCE
from lightsweep.processing.registration.pyramid import binning_for
from lightsweep.processing.registration.tuning import TRACKING_SIDE

_BUDGET_BYTES = 2**28  # a whole sphere at this resolution
_NODES = 80  # along a rendering, that are projected exactly: between them it strays by a hundredth of a pixel
_LEAST_PITCH = 4  # pixels between them
_GREY_VARIANCE = 0.1  # of one channel's: what is left in the grey mean of binned pixels
_BEHIND = 0.3  # of a frame: how far round it the operator can still turn back to


@lru_cache(8)
def _nodes(size: tuple[int, int], pitch: int) -> Array:
    return np.stack(np.meshgrid(*((np.arange(n // pitch + 3) - 0.5) * pitch - 0.5 for n in size)), -1)


class TrackingMosaic:
    def __init__(self, lens: Lens, spill_folder: Path, *, flat: bool, side: int = TRACKING_SIDE) -> None:
        self.factor = binning_for(lens.size, side)
        self._lens = lens.binned(self.factor)
        self.fusion = RadianceFusion(
            HighDynamicRange(), self._lens, Storage(_BUDGET_BYTES, spill_folder), flat=flat
        )
        self._projection = self.fusion.canvas.projection

    def add(self, binned: Array, view: View, variance_scale: Array | None = None) -> None:
        camera = replace(view.camera, lens=view.camera.lens.binned(self.factor))
        self.fusion.add(PosedImage(binned, replace(view, camera=camera), variance_scale))

    def render(self, warp: Warp) -> tuple[Array, Array]:
        """Grey radiance and its variance, as the warp's camera, with its binned lens, would see them."""
        box = bounds(self._projection, warp).grown(2)
        planes, pitch = self.fusion.resolve(box), max(max(warp.lens.size) // _NODES, _LEAST_PITCH)
        nodes = _nodes(warp.lens.size, pitch)
        places: Array = mosaic_pixels(self._projection, warp, nodes) - (box.left, box.top)
        if isinstance(self._projection, Sphere) and box.size[0] > self._projection.turn_px:
            places[..., 0] %= self._projection.turn_px
        places = cv2.resize(places.astype(np.float32), None, fx=pitch, fy=pitch)
        places = places[pitch : pitch + warp.lens.height, pitch : pitch + warp.lens.width]
        grey = (planes[0] + planes[1] + planes[2]) * np.float32(1 / 3)
        variance = planes[VARIANCE] * np.float32(_GREY_VARIANCE)
        variance[planes[SAMPLES] * (1 - planes[CLIPPED]) == 0] = CLIPPED_VARIANCE
        return (
            cv2.remap(grey, places, None, cv2.INTER_LINEAR),
            cv2.remap(variance, places, None, cv2.INTER_LINEAR, borderValue=CLIPPED_VARIANCE),
        )

    def clipped_behind(self, view: View) -> float:
        """The area, in frames, that lies just outside this view and was clipped in every frame."""
        box, step = bounds(self._projection, view.warp), 4
        x, y = (step * round(_BEHIND * n / step) for n in self._lens.size)
        around = Box(box.left - x, box.top - y, box.right + x, box.bottom + y)
        clipped = self.fusion.resolve(around, step)[CLIPPED]
        clipped[y // step : -y // step, x // step : -x // step] = 0
        return float(clipped.sum()) * step**2 / (self._lens.width * self._lens.height)
