"""What the mosaic knows of the points that the camera is about to see."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.footprint import bounds
from lightsweep.processing.compositing.fusion import CLIPPED, SAMPLES, VARIANCE, Fusion
from lightsweep.processing.model.camera import View
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.steering import tuning

_MARGIN = 0.02  # of the frame: nearer its edge, a sample weighs next to nothing
_SLOWEST = 1e-4  # frame widths a frame: a slower camera counts as still


@dataclass(frozen=True, eq=False)
class Outlook:
    """The arrays are (n,), for points spread evenly over the view. Radiance is in the mosaic's scale."""

    photometry: Photometry
    speed: float  # frame widths a frame
    peak: Array  # the radiance of the brightest channel; a lower bound where `clipped`
    grey: Array
    variance: Array  # of the noise that the mosaic has so far
    clipped: Array  # in every frame so far
    transmittance: Array  # of the mask, where the point will be
    transmittance_later: Array  # and half way from there to the frame's edge
    frames_left: Array  # until it leaves the view


def look_ahead(fusion: Fusion, view: View, step: Array, frames: int) -> Outlook:
    """For a camera that goes on from `view` by the 3x3 `step` for so many frames."""
    lens, photometry, projection = view.camera.lens, view.camera.photometry, fusion.canvas.projection
    warp = view.warp.at(replace(view.pose, rigid=view.pose.rigid @ np.linalg.matrix_power(step, frames)))
    box = bounds(projection, warp)
    pitch = max(round(math.sqrt(math.prod(box.size) / tuning.POINTS)), 1)
    planes = fusion.resolve(box, pitch)
    columns, rows = np.arange(box.left, box.right, float(pitch)), np.arange(box.top, box.bottom, float(pitch))
    x, y = warp.lattice(projection, columns, rows) / np.array(lens.size, np.float32)[:, None, None]
    inside = (np.maximum(np.abs(x - 0.5), np.abs(y - 0.5)) < 0.5 - _MARGIN) & (planes[SAMPLES] > 0)
    planes, at = planes[:, inside], np.stack([x[inside], y[inside]])
    flow = -step[:2, 2:] * lens.focal_px / np.array(lens.size)[:, None]  # of the points, across the frame
    frames_left = (np.where(flow > 0, 1 - at, at) / np.maximum(np.abs(flow), _SLOWEST)).min(0)
    mask = photometry.grey_unmasking(lens.size, max(lens.width // 64, 1))

    def transmittance(shares: Array) -> Array:
        column, row = (shares * np.array(mask.shape[::-1])[:, None]).astype(int)
        passed: Array = 1 / mask[row, column]
        return passed

    return Outlook(
        photometry,
        float(np.hypot(*step[:2, 2])) * lens.focal_px / lens.width,
        planes[:3].max(0),
        planes[:3].mean(0),
        planes[VARIANCE],
        planes[CLIPPED] > 0,
        transmittance(at),
        transmittance(at + flow * frames_left / 2),
        frames_left,
    )
