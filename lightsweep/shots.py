"""Hands frames to the estimators, which know nothing of streams."""

from processing.shot import Shot
from stream.frame import Frame


def shot_from(frame: Frame) -> Shot:
    return Shot(
        frame.pixels,
        frame.bits,
        exposure=frame.exposure.relative,
        exposure_exact=frame.exposure.exact,
        locked=frame.exposure.state == "locked",
        response=frame.transfer,
        focal_px=frame.focal_px,
    )
