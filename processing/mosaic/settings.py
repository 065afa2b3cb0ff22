"""What a user may tell the mosaicker. Each default works the answer out from the frames."""

from dataclasses import dataclass, field
from typing import Literal

from processing.mosaic.product import Motion
from processing.profile import Profile


@dataclass(frozen=True)
class Transmittance:
    """A known transmittance at a pixel of the frame."""

    x: float
    y: float
    value: float


@dataclass(frozen=True)
class Settings:
    exposure: Literal["auto", "locked"] = "auto"
    response: str = "auto"  # or a name for `Response.named`; it overrides the profile's
    motion: Literal["auto"] | Motion = "auto"
    profile: Profile = field(default_factory=Profile)  # already fitted to the frames' size
    filter_stops: float | None = None  # the filter's density from end to end: settles the exponent
    transmittances: tuple[Transmittance, Transmittance] | None = None  # so do these
    exponent: Literal["srgb", "entropy"] = "srgb"  # the assumption where nothing settles it
