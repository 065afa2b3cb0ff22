"""What is derived from keyframes' pixels, made on demand and kept for a while."""

from functools import lru_cache

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.pipeline.store import Keyframe, KeyframeStore
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.registration.align import Reference
from lightsweep.processing.registration.features import Features
from lightsweep.processing.registration.photometric import Glimpse, Witness
from lightsweep.processing.registration.pyramid import Pyramid, halving_factor, shrink

TRACKING_SIDE = 500
FINE_SIDE = 1000
"""The longest side of the pictures that are tracked live, and of those that are measured for the record."""

_PYRAMIDS, _GLIMPSES, _FEATURE_SETS = 16, 64, 256


def pyramid_of(pixels: Array, lens: Lens, sensor: Photometry, side: int) -> Pyramid:
    factor = halving_factor((lens.width, lens.height), side)
    return Pyramid.of_frame(
        shrink(pixels, factor), factor, lens.for_size((pixels.shape[1], pixels.shape[0])), sensor
    )


def features_of(pixels: Array, lens: Lens, sensor: Photometry, side: int) -> Features:
    own = lens.for_size((pixels.shape[1], pixels.shape[0]))
    return Features.of(pyramid_of(pixels, lens, sensor, side), own)


class Views:
    """Keyframes as one lens and sensor show them. Thread-safe."""

    def __init__(self, atlas: Atlas, store: KeyframeStore, side: int, feature_side: int = FINE_SIDE) -> None:
        self.feature_side = feature_side
        lens, sensor = atlas.lens, atlas.sensor

        @lru_cache(_PYRAMIDS)
        def pyramid(keyframe: Keyframe) -> Pyramid:
            return pyramid_of(store.pixels(keyframe.index), lens, sensor, side)

        @lru_cache(_GLIMPSES)
        def glimpse(keyframe: Keyframe) -> Glimpse:
            return Glimpse.of(keyframe.thumbnail, lens, sensor)

        @lru_cache(_FEATURE_SETS)
        def features(keyframe: Keyframe) -> Features:
            return features_of(store.pixels(keyframe.index), lens, sensor, feature_side)

        self.pyramid, self.glimpse, self.features = pyramid, glimpse, features

    def reference(self, atlas: Atlas, number: int) -> Reference:
        gain = float(atlas.log_gains[number].mean())
        return Reference(self.pyramid(atlas.keyframes[number]), atlas.scene_from_ray[number], gain)

    def witness(self, atlas: Atlas, number: int) -> Witness:
        return Witness(
            self.glimpse(atlas.keyframes[number]), atlas.scene_from_ray[number], atlas.log_gains[number]
        )
