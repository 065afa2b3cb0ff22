"""Hands frames to the estimators, which know nothing of streams."""

from lightsweep.processing.model.image import Image
from lightsweep.stream.frame import Frame


def image_from(frame: Frame) -> Image:
    return Image(
        frame.pixels,
        frame.bits,
        exposure=frame.exposure.relative,
        exposure_exact=frame.exposure.exact,
        locked=frame.exposure.state == "locked",
        response=frame.transfer,
        focal_px=frame.focal_px,
    )
