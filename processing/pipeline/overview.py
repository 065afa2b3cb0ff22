"""A small picture of a mosaic as it grows."""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.fusion import CLIPPED, SAMPLES, VARIANCE, Fusion
from lightsweep.processing.geometry.projection import Sphere
from lightsweep.processing.model.status import Overview
from lightsweep.processing.rendering.coverage import measured_stops


def overview_of(fusion: Fusion, most: tuple[int, int], outline: Array) -> Overview | None:
    """No larger than `most`. `outline` is (n, 3) scene points."""
    box = fusion.canvas.extent()
    if box is None:
        return None
    scale = min(most[0] / box.size[0], most[1] / box.size[1], 1.0)
    size = max(round(box.size[0] * scale), 1), max(round(box.size[1] * scale), 1)
    planes = fusion.resolve(box, max(int(0.5 / scale), 1))
    *sums, cover, clipped = (
        cv2.resize(plane, size, interpolation=cv2.INTER_AREA)
        for plane in (*planes[:3], np.minimum(planes[SAMPLES], 1), planes[CLIPPED])
    )
    radiance = np.stack(sums, -1) * ((cover > 0.5) / np.maximum(cover, 0.5))[..., None]
    projection, field = fusion.canvas.projection_of(box), None
    border = projection.to_pixels(outline)
    if isinstance(projection, Sphere):
        turn = projection.turn_px
        border[border[:, 0] > (turn + box.size[0]) / 2, 0] -= turn
        field = 360 * box.size[0] / turn, 360 * box.size[1] / turn
    stops = measured_stops(planes[1], np.sqrt(planes[VARIANCE]), planes[CLIPPED] > 0)
    return Overview(
        radiance, cover > 0.5, clipped > 0.5, (border + 0.5) * size / box.size - 0.5, field, stops
    )
