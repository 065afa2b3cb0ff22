"""How a source is to be opened."""

from dataclasses import dataclass, field
from typing import Literal

from lightsweep.capture.camera import Settings, Wish


@dataclass(frozen=True)
class CaptureOptions:
    wish: Wish = field(default_factory=Wish)
    exposure: Literal["auto", "locked"] | None = None  # None keeps the mode that the camera is found in
    settings: Settings = field(default_factory=Settings)  # any value given here locks
