"""What registration derives from keyframes' pixels, made on demand and kept for a while."""

from functools import lru_cache

from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.registration.align import Reference
from lightsweep.processing.registration.features import Features
from lightsweep.processing.registration.photometric import LogThumbnail
from lightsweep.processing.registration.pyramid import Pyramid
from lightsweep.processing.registration.tuning import FINE_SIDE


class KeyframeCache:
    """Thread-safe. Each kind is kept up to about 100 MB, which holds the neighbours of any one frame."""

    def __init__(self, side: int = FINE_SIDE, feature_side: int = FINE_SIDE) -> None:
        self.feature_side = feature_side
        self.pyramid = lru_cache(16)(lambda key: Pyramid.within(side, key.read(), key.view.camera))
        self.features = lru_cache(256)(lambda key: Features.of(key.read(), key.view.camera, feature_side))
        self.log_thumbnail = lru_cache(64)(lambda key: LogThumbnail.of(key.thumbnail, key.view))

    def reference(self, keyframe: Keyframe) -> Reference:
        return Reference(self.pyramid(keyframe), keyframe.view.warp, float(keyframe.view.log_gain.mean()))
