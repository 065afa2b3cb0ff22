"""Finds a frame anywhere in the mosaic, by matching its features with the keyframes'."""

from collections.abc import Iterable, Iterator

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.motion import MotionModel
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.registration.align import Aligner, Alignment
from lightsweep.processing.registration.features import guess_by_features
from lightsweep.processing.registration.keyframe_cache import Views, features_of

_LANDMARK_SPACING = 0.25  # of a frame: nearer keyframes show the same features


def landmarks(atlas: Atlas, near: Array) -> Iterator[int]:
    """Keyframes that between them show the whole mosaic, the nearest first."""
    covered = np.zeros(len(atlas.keyframes), bool)
    directions = atlas.scene_from_ray[:, :, 2] - near[:, 2]
    for number in np.argsort((directions**2).sum(1), kind="stable").tolist():
        if not covered[number]:
            covered |= atlas.distances(atlas.scene_from_ray[number]) < _LANDMARK_SPACING
            yield number


def relocate(
    pixels: Array, aligner: Aligner, atlas: Atlas, views: Views, among: Iterable[int]
) -> Alignment | None:
    """`aligner` and `views` must be at one resolution."""
    ours = features_of(pixels, atlas.lens, atlas.sensor, views.feature_side)
    lens, model = (
        atlas.lens.for_size((pixels.shape[1], pixels.shape[0])),
        MotionModel.freest(atlas.model.motion),
    )
    for number in among:
        keyframe = atlas.keyframes[number]
        key_from_ray = guess_by_features(
            ours, lens, views.features(keyframe), atlas.lens.for_size(keyframe.size)
        )
        if key_from_ray is not None:
            guess = atlas.pose(atlas.scene_from_ray[number] @ key_from_ray)
            found = aligner.align([views.reference(atlas, number)], guess, model, near=True)
            if found.holds:
                return found
    return None
