"""Brings a camera to run free, at a known rate, with values in proportion to the light."""

from contextlib import suppress
from typing import Any

from lightsweep.capture.camera import USUAL_HZ
from lightsweep.capture.genicam.aravis import library
from lightsweep.capture.genicam.features import BLACK_LEVELS, Features

RATE_FEATURES = (
    "AcquisitionFrameRateAuto",
    "AcquisitionFrameRateEnable",
    "AcquisitionFrameRateEnabled",
    "AcquisitionFrameRate",
    "AcquisitionFrameRateAbs",
    "FPS",
)
"""What Aravis may change when it sets the rate."""

_RESULTING_RATES = (
    "ResultingFrameRate",
    "BslResultingAcquisitionFrameRate",
    "ResultingFrameRateAbs",
    "AcquisitionResultingFrameRate",
)
_CURVES = {
    "LUTEnable": "false",
    "LightSourcePreset": "Off",  # on Basler's colour cameras, each of these four adds the gamma of sRGB
    "BslLightSourcePreset": "Off",
    "BslColorSpace": "Off",
    "BslColorSpaceMode": "RGB",
}


def run_free(features: Features) -> None:
    """Any one trigger that is left on stops the frames, and chunks would be appended to them."""
    features.attempt_each("TriggerSelector", "TriggerMode", "Off")
    features.attempt("ChunkModeActive", "false")
    features.attempt("AcquisitionMode", "Continuous")
    features.attempt("ExposureMode", "Timed")


def set_rate(camera: Any, features: Features, rate_hz: float | None) -> float | None:
    """Returns the rate that results. The one that is set is only a cap, which the link may not reach."""
    _, glib = library()
    cap = None
    with suppress(glib.Error):
        if camera.is_frame_rate_available() or features.first_of(*RATE_FEATURES):
            with suppress(glib.Error):
                camera.set_frame_rate(rate_hz or USUAL_HZ)
            cap = float(camera.get_frame_rate()) or None
    if not (resulting := features.first_of(*_RESULTING_RATES)):
        return cap
    with features.shortest_exposure():  # a long one, left from the last use, would lower it too
        return float(features.get(resulting) or 0) or cap


def make_linear(features: Features) -> tuple[str, ...]:
    """Turns off gamma and look-up tables, and brings black to 0. Returns the features that would not."""
    for name, off in _CURVES.items():
        features.attempt(name, off)
    features.attempt("Gamma", 1.0)
    features.attempt("GammaEnable", "false")
    features.attempt("BlackLevelAuto", "Off")
    if black := features.first_of(*BLACK_LEVELS):
        features.attempt(black, 0.0)
    stuck = [name for name, off in _CURVES.items() if features.get(name) not in (None, off)]
    preset_curve = features.get("GammaSelector") == "sRGB"
    if features.get("GammaEnable") != "false" and (
        preset_curve or abs(float(features.get("Gamma") or 1) - 1) > 0.01
    ):
        stuck.append("Gamma")
    if black and float(features.get(black) or 0) != 0:
        stuck.append(black)
    return tuple(stuck)
