"""Filters, and the mask that they cast once the lens has blurred them (Schechner and Nayar, 4.1)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.errors import UnusableInputError

MAX_DENSITY = 12.0  # 40 stops, past any filter sold: a larger number is a mistake
_PUPIL_STRIPS = 401  # resolves the end of a shadow to a quarter of a percent of the pupil


@dataclass(frozen=True)
class Graded:
    """Density rises from 0 at one end to `density` at the other, evenly or in equal steps."""

    density: float
    steps: int | None = None

    def transmittance(self, along: Array) -> Array:
        """`along` runs from 0 at the clear end to 1 at the dense end."""
        share = np.clip(along, 0, 1)
        if self.steps:
            share = np.minimum(np.floor(share * self.steps), self.steps - 1) / (self.steps - 1)
        passed: Array = 10 ** (-self.density * share)
        return passed


@dataclass(frozen=True)
class Occluder:
    """An opaque card, placed so that its shadow is just complete at the frame's edge."""


Filter = Graded | Occluder


@dataclass(frozen=True)
class Mounting:
    """Lengths in the filter's plane, in any one unit."""

    view: float = 1.0  # between the rays to the first and last column
    pupil: float = 0.0  # the diameter of the beam that reaches one pixel
    length: float | None = None  # of a graded filter; None for one that just covers the view


def parse_filter(text: str) -> Filter:
    """`linear:2`, `stepped:2:11` or `occluder`. A density may also be `1/64` or `6stops`."""
    try:
        match text.lower().replace(" ", "").split(":"):
            case ["occluder"]:
                return Occluder()
            case ["linear", density]:
                return Graded(_density(density))
            case ["stepped", density, steps] if 2 <= int(steps) <= 1000:
                return Graded(_density(density), int(steps))
    except (ValueError, ZeroDivisionError):
        pass
    raise UnusableInputError(
        f"unknown filter {text!r}; use linear:D, stepped:D:STEPS or occluder, "
        f"where D is a density up to {MAX_DENSITY:g} (2), a transmittance (1/64) or stops (6stops)"
    )


def _density(text: str) -> float:
    if "/" in text:
        passed, total = text.split("/")
        density = math.log10(float(total) / float(passed))
    else:
        density = float(text.removesuffix("stops")) * (math.log10(2) if text.endswith("stops") else 1)
    if not 0 < density <= MAX_DENSITY:
        raise ValueError(text)
    return density


def effective_mask(filters: Sequence[Filter], mounting: Mounting, across: Array) -> Array:
    """Transmittance at each share of the frame's width: Eq. 3, for stacked filters.

    The paper's example blurs with a Gaussian. We use the disc of a round pupil, whose shadow ends.
    """
    strips = (np.arange(_PUPIL_STRIPS) + 0.5) / _PUPIL_STRIPS - 0.5
    chords = np.sqrt(0.25 - strips**2)
    at = (across[:, None] - 0.5) * mounting.view + strips * mounting.pupil
    covered = mounting.view + mounting.pupil
    length = mounting.length or covered
    dense_end = max(length, covered) / 2  # a short filter goes to the edge, and leaves the other side open
    passed = np.ones_like(at)
    for one in filters:
        if isinstance(one, Graded):
            passed *= one.transmittance(1 + (at - dense_end) / length)
        else:
            passed *= at < (mounting.view - mounting.pupil) / 2
    mask: Array = passed @ chords / chords.sum()
    return mask
