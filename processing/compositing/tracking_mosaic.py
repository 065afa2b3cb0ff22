"""A small copy of the running mosaic: what frames are registered to, and what the operator sees."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.canvas import Storage
from lightsweep.processing.compositing.footprint import Box, bounds, outline
from lightsweep.processing.compositing.fusion import CLIPPED, SAMPLES, VARIANCE, Sighting
from lightsweep.processing.compositing.radiance import RadianceFusion
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Sphere
from lightsweep.processing.radiometry import photometry as sensor
from lightsweep.processing.registration.align import Reference
from lightsweep.processing.registration.keyframe_cache import TRACKING_SIDE
from lightsweep.processing.registration.pyramid import Pyramid, halving_factor, shrink

_BUDGET_BYTES = 2**28
_LATTICE = 4  # pixels between the points of a view that are projected exactly
_BEHIND = 0.3  # of a frame: how far round it to look for what was left clipped


class Guide:
    def __init__(self, lens: Lens, spill_folder: Path, *, flat: bool) -> None:
        self.factor = halving_factor((lens.width, lens.height), TRACKING_SIDE)
        self.lens = self._shrunk(lens)
        self.fusion = RadianceFusion(self.lens, Storage(_BUDGET_BYTES, spill_folder), flat=flat)
        self._projection = self.fusion.canvas.projection
        across, down = (
            (np.arange(n // _LATTICE + 3) - 0.5) * _LATTICE - 0.5 for n in (self.lens.width, self.lens.height)
        )
        self._lattice = self.lens.unproject(np.stack(np.meshgrid(across, down), -1)).astype(np.float32)

    def add(self, sighting: Sighting, small: Array | None = None) -> None:
        """`small` saves shrinking the frame again."""
        small = shrink(sighting.pixels, self.factor) if small is None else small
        self.fusion.add(replace(sighting, pixels=small, lens=self._shrunk(sighting.lens)))

    def view(self, scene_from_ray: Array) -> Reference:
        """The mosaic as the camera would see it from there."""
        box = bounds(self._projection, self.lens, scene_from_ray)
        box = Box(box.left - 2, box.top - 2, box.right + 2, box.bottom + 2)
        planes = self.fusion.resolve(box)
        places = outline(self._projection, scene_from_ray, self._lattice) - np.array(
            [box.left, box.top], np.float32
        )
        if isinstance(self._projection, Sphere) and box.size[0] > self._projection.turn_px:
            places[..., 0] %= self._projection.turn_px
        places = cv2.resize(places.astype(np.float32), None, fx=_LATTICE, fy=_LATTICE)
        places = places[_LATTICE : _LATTICE + self.lens.height, _LATTICE : _LATTICE + self.lens.width]
        grey = (planes[0] + planes[1] + planes[2]) * np.float32(1 / 3)
        variance = planes[VARIANCE] * np.float32(0.1)  # of a grey mean of box averages
        variance[planes[SAMPLES] * (1 - planes[CLIPPED]) == 0] = sensor.CLIPPED
        radiance = cv2.remap(grey, places, None, cv2.INTER_LINEAR)
        variance = cv2.remap(variance, places, None, cv2.INTER_LINEAR, borderValue=sensor.CLIPPED)
        return Reference(Pyramid(radiance, variance, self.lens), scene_from_ray)

    def clipped_behind(self, scene_from_ray: Array) -> float:
        """The area, in frames, that lies just outside this view and was clipped in every frame."""
        box, step = bounds(self._projection, self.lens, scene_from_ray), 4
        x, y = (step * round(_BEHIND * n / step) for n in (self.lens.width, self.lens.height))
        clipped = self.fusion.resolve(Box(box.left - x, box.top - y, box.right + x, box.bottom + y), step)[
            CLIPPED
        ]
        clipped[y // step : -y // step, x // step : -x // step] = 0
        return float(clipped.sum()) * step**2 / (self.lens.width * self.lens.height)

    def _shrunk(self, lens: Lens) -> Lens:
        return lens.scaled(1 / self.factor, lens.width // self.factor, lens.height // self.factor)
