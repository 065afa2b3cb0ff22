"""All that is believed about a pan at one moment: the keyframes, their places, and the camera."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.fusion import Accuracy, Kind, Sighting
from lightsweep.processing.geometry import overlap
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import MotionModel
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.ties import Link
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.store import Keyframe
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.noise import Noise
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.radiometry.response import Response

Exposures = Literal["measured", "constant", "reported"]

_CLOSEST_SPACING = 0.05  # of a frame
_STOPS_APART = 0.8
_HOPED_READ_NOISE = 2e-4  # until it is measured: too high a guess would pass dim detail off as noise
_KEPT_WARP = 0.01  # a frame's own warp outlives a rigid model if it is this large
_UNCALIBRATED = Accuracy(radiance=0.05, position_px=0.3)


@dataclass(frozen=True, eq=False)
class Placement:
    scene_from_ray: Array
    log_gain: Array  # (3,): exposure and white balance, against the first keyframe's


@dataclass(frozen=True, eq=False)
class Anchored:
    """A placement that follows its keyframe when the atlas is revised."""

    keyframe: int
    key_from_pixel: Array  # a homography of centred, undistorted pixels: it outlives the focal length
    log_gain: Array  # against the keyframe's


@dataclass(frozen=True, eq=False)
class Atlas:
    """Never changed in place, so a background survey and the tracker can each hold one."""

    kind: Kind
    lens: Lens
    sensor: Photometry
    model: MotionModel
    keyframes: tuple[Keyframe, ...] = ()
    scene_from_ray: Array = field(default_factory=lambda: np.empty((0, 3, 3)))
    log_gains: Array = field(default_factory=lambda: np.empty((0, 3)))
    links: tuple[Link, ...] = ()
    surveyed: int = 0  # keyframes that the links and the camera take account of
    exposures: Exposures = "measured"
    accuracy: Accuracy = _UNCALIBRATED
    camera_findings: dict[str, Finding] = field(default_factory=dict)
    findings: dict[str, Finding] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def blank(cls, shot: Image, settings: Settings) -> "Atlas":
        """What is believed before any frame is placed."""
        profile = settings.profile
        settings.kind.check(shot.channels)
        response = settings.known_response(shot.response, shot.bits) or Response.named("srgb", shot.bits)
        noise = profile.noise or Noise(read=_HOPED_READ_NOISE)
        sensor = Photometry(response, profile.mask or Mask.clear(), noise, shot.channels, shot.bits)
        lens = profile.lens or Lens.centred(*shot.size, shot.focal_px or max(shot.size))
        motion = "rotation" if settings.motion == "auto" else settings.motion
        return cls(settings.kind, lens, sensor, MotionModel.freest(motion))

    def with_keyframe(self, keyframe: Keyframe, placement: Placement) -> "Atlas":
        return replace(
            self,
            keyframes=(*self.keyframes, keyframe),
            scene_from_ray=np.concatenate([self.scene_from_ray, placement.scene_from_ray[None]]),
            log_gains=np.vstack([self.log_gains, placement.log_gain]),
        )

    def placement(self, number: int) -> Placement:
        return Placement(self.scene_from_ray[number], self.log_gains[number])

    def pose(self, scene_from_ray: Array) -> Pose:
        return Pose.of(scene_from_ray, flat=self.model.flat)

    def distances(self, scene_from_ray: Array) -> Array:
        """To each keyframe, in frames."""
        return overlap.distances(self.lens, scene_from_ray, self.scene_from_ray)

    @cached_property
    def spacing(self) -> float:
        """Between keyframes: about one for each stop of the filter (Schechner and Nayar, Eq. 4)."""
        stops = max(float(np.ptp(self.sensor.mask.curve_stops())), 1.0)
        wanted = 0 if self.model.motion == "strips" else _STOPS_APART / stops
        return min(max(wanted, _CLOSEST_SPACING), self.kind.spacing)

    @cached_property
    def steps(self) -> Array:
        """(n - 1, 2): where each keyframe's middle lies from the one before, in shares of a frame."""
        return overlap.offsets(self.lens, self.scene_from_ray[:-1], self.scene_from_ray[1:]).clip(-2, 2)

    def travel(self, keyframes: int | None = None) -> float:
        """The length of the camera's path, in frames; or of its part up to so many keyframes."""
        steps = self.steps if keyframes is None else self.steps[: max(keyframes - 1, 0)]
        return float(np.abs(steps).max(1).sum())

    @property
    def pan_axis(self) -> int:
        """0 if the camera moved mostly across its frame, 1 if down it."""
        return int(np.abs(self.steps).sum(0).argmax())

    def lacks(self, placement: Placement, distances: Array) -> bool:
        """Whether no keyframe shows this place at about this exposure."""
        gains = self.log_gains[distances < self.spacing, 1]
        return not (np.abs(gains - placement.log_gain[1]) < _STOPS_APART * np.log(2)).any()

    def anchor(self, placement: Placement, keyframe: int) -> Anchored:
        between = np.linalg.solve(self.scene_from_ray[keyframe], placement.scene_from_ray)
        return Anchored(keyframe, self.in_pixels(between), placement.log_gain - self.log_gains[keyframe])

    def resolve(self, anchored: Anchored) -> Placement:
        pose = self.pose(self.scene_from_ray[anchored.keyframe] @ self.in_rays(anchored.key_from_pixel))
        if not self.model.zooms and (
            self.model.motion == "strips" or np.abs(pose.warp[:3]).max() < _KEPT_WARP
        ):
            pose = pose.unwarped()
        return Placement(pose.matrix, self.log_gains[anchored.keyframe] + anchored.log_gain)

    def in_pixels(self, between_rays: Array) -> Array:
        scale = np.array([self.lens.focal_px, self.lens.focal_px, 1])
        between: Array = between_rays * scale[:, None] / scale
        return between

    def in_rays(self, between_pixels: Array) -> Array:
        scale = np.array([self.lens.focal_px, self.lens.focal_px, 1])
        between: Array = between_pixels / scale[:, None] * scale
        return between

    @cached_property
    def first_exposure(self) -> float | None:
        """The earliest that was reported: a camera that is being locked reports none at first."""
        return next((keyframe.exposure for keyframe in self.keyframes if keyframe.exposure), None)

    def settle_gain(self, measured: Array, shot: Image) -> Array:
        """A frame's log gain: what the camera is known to have used, if it is known; else as measured."""
        first, constant = self.first_exposure, self.exposures == "constant"
        trusted = self.exposures == "reported" and shot.exposure_exact
        if first and shot.exposure and (trusted or not self.kind.steady):
            known = float(np.log(shot.exposure / first))
        elif not self.kind.steady or (constant and abs(measured[1]) < _UNCALIBRATED.radiance / 2):
            known = 0.0
        else:
            return measured
        settled: Array = measured - measured[1] + known
        return settled

    def sighting(self, pixels: Array, placement: Placement, doubt: Array | None = None) -> Sighting:
        lens = self.lens.for_size((pixels.shape[1], pixels.shape[0]))
        return Sighting(pixels, lens, self.sensor, placement.scene_from_ray, placement.log_gain, doubt)
