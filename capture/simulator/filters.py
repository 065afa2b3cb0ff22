"""Filters that vary something other than brightness across the frame: focus, wavelength or polarisation."""

import itertools
from typing import Protocol

import cv2
import numpy as np

from capture.simulator.arrays import Array, smoothstep
from capture.simulator.optics import along_filter
from capture.simulator.scene import Places
from capture.simulator.setup import Plan, Setup

_WIDEST_BLUR = 1 / 160  # of the frame's width: the deviation of the blur at `far` when `near` is in focus
_BLUR_LEVELS = (0.0, 0.25, 0.5, 1.0)  # shares of the widest; others are mixed from their neighbours


class Filter(Protocol):
    def light(self, places: Places) -> Array:
        """(height, width, channels) float32, newly made: what reaches each pixel, before the mask."""


def make_filter(setup: Setup, plan: Plan) -> Filter:
    if plan.filter == "focus":
        return TiltedSensor(setup)
    if plan.filter == "spectral":
        return SpectralFilter(setup)
    return Polariser(setup) if plan.filter == "polariser" else Neutral()


def spectral_weights(wavelengths_nm: Array) -> Array:
    """(..., 3). A scene's spectrum is its red, green and blue, weighted by these. Grey has a flat one."""
    red, blue = smoothstep(555, 625, wavelengths_nm), 1 - smoothstep(460, 530, wavelengths_nm)
    return np.stack([red, 1 - red - blue, blue], -1).astype(np.float32)


class Neutral:
    def light(self, places: Places) -> Array:
        return places.radiance()


class TiltedSensor:
    """The reciprocal of the distance in focus runs evenly across the frame. Blur is Gaussian."""

    def __init__(self, setup: Setup) -> None:
        self._span = max(abs(1 / setup.near - 1 / setup.far), 1e-3)
        self._dioptres = 1 / setup.near + (1 / setup.far - 1 / setup.near) * along_filter(setup)
        self._widest_px = _WIDEST_BLUR * setup.size[0]

    def light(self, places: Places) -> Array:
        sharp = light = places.radiance()
        blur = np.abs(places.traits()[..., 0] - self._dioptres) / self._span
        for low, high in itertools.pairwise(_BLUR_LEVELS):
            sigma = high * self._widest_px
            blurred = cv2.GaussianBlur(sharp, (2 * int(2.5 * sigma + 1) + 1,) * 2, sigma)
            share = np.clip((blur - low) / (high - low), 0, 1)
            light = cv2.blendLinear(light, blurred, 1 - share, share)
        return light.reshape(sharp.shape)


class SpectralFilter:
    """A linear variable filter with a narrow band, on a grey sensor of even sensitivity."""

    def __init__(self, setup: Setup) -> None:
        first, last = setup.wavelengths
        self._weights = spectral_weights(first + (last - first) * along_filter(setup))

    def light(self, places: Places) -> Array:
        return cv2.transform(places.radiance() * self._weights, np.ones((1, 3)))[..., None]


class Polariser:
    """Passes (S0 + efficiency * (S1 cos 2t + S2 sin 2t)) / 2. The camera's roll does not turn t."""

    def __init__(self, setup: Setup) -> None:
        along = along_filter(setup)
        if setup.strips:
            along = np.minimum(np.floor(along * setup.strips), setup.strips - 1) / max(setup.strips - 1, 1)
        doubled = 2 * np.radians(setup.angles[0] + (setup.angles[1] - setup.angles[0]) * along)
        self._cos, self._sin = setup.efficiency * np.cos(doubled) / 2, setup.efficiency * np.sin(doubled) / 2

    def light(self, places: Places) -> Array:
        traits = places.traits()
        passed = 0.5 + traits[..., 1] * self._cos + traits[..., 2] * self._sin
        light: Array = places.radiance() * passed[..., None]
        return light
