"""Tells a video that was saved as pictures from a set of stills."""

from collections.abc import Callable

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.matching import tuning
from lightsweep.processing.matching.appearance import coarse_detail, correlation
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.model.image import Image
from lightsweep.processing.registration.phase_correlation import phase_correlate
from lightsweep.processing.registration.pyramid import Pyramid
from lightsweep.processing.runtime.serial_executor import map_ahead


def is_sequence(
    count: int, read: Callable[[int], Image | None], camera_of: Callable[[Image], Camera]
) -> bool:
    """Whether most pictures are much like the next but one, in place and in brightness."""

    def seen(index: int) -> tuple[Array, float] | None:
        if (image := read(index)) is None:
            return None
        pyramid = Pyramid.within(2 * tuning.COARSE_SIDE, image.pixels, camera_of(image))
        return coarse_detail(pyramid), float(pyramid[0].log.mean())

    if count < tuning.LEAST_SEQUENCE:
        return False
    votes: list[bool] = []
    for share in np.roll((np.arange(tuning.PROBES) + 0.5) / tuning.PROBES, tuning.PROBES // 2 + 1):
        first = int(share * (count - 2))
        one, other = map_ahead(seen, (first, first + 2))
        votes.append(bool(one and other and _follows(*one, *other)))
        if votes.count(votes[-1]) > tuning.PROBES // 2:
            break
    return votes[-1]


def _follows(ours: Array, our_level: float, theirs: Array, their_level: float) -> bool:
    if ours.shape != theirs.shape or abs(our_level - their_level) > tuning.MOST_PROBE_STOPS * np.log(2):
        return False
    shift, _ = phase_correlate(ours, theirs, taper=0.5)
    alike = correlation(ours, theirs, np.indices(ours.shape[::-1]).T + shift) > tuning.LEAST_PROBE_NCC
    return bool(alike and np.abs(shift).max() < tuning.LONGEST_PROBE * max(ours.shape))
