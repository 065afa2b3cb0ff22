"""What a user tells of each kind of filter. Each also has a `spacing`.

That is the widest step between keyframes that samples the filter well, as a share of the frame.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.model.filter_track import Track
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.radiometry.observer import is_visible

KindName = Literal["hdr", "focus", "spectral", "polarisation"]

FOCUS_STATES = 16
"""The places across the frame at which a point's sharpness is kept."""

LEAST_DIVERSITY = 0.025
"""The least variance, in any direction, of the cosine and sine of the doubled angles through which a
point was seen. An even turn of 60 degrees gives this, and multiplies errors by 6."""

_TO_SPARE = 1.8  # the frame's ends weigh less than its middle
_MOST_BANDS = 33  # each takes 8 bytes a pixel
_BAND_STEPS_NM = np.outer([0.1, 1, 10, 100], [1, 2, 2.5, 5]).ravel()
_EVEN_LENS = Lens.centred(1000, 1000, 1000.0)


class _Description:
    steady: ClassVar[bool] = True
    """Whether a point gives the same light wherever it is in the frame, the mask apart.

    If not, the frames cannot calibrate the camera: the response and mask are as given, or sRGB and
    clear, and exposure is as reported, or constant.
    """

    def check(self, channels: int) -> None:
        """Raises `UnusableInputError` if such frames will not do."""

    def findings(self) -> dict[str, Finding]:
        """What a reader of the result must know, such as units."""
        return {}


@dataclass(frozen=True)
class HighDynamicRange(_Description):
    """A neutral filter, or none."""

    name: ClassVar[KindName] = "hdr"
    spacing: ClassVar[float] = 0.125


@dataclass(frozen=True)
class Focus(_Description):
    """A tilted sensor, or a wedge on it."""

    track: Track = field(default_factory=Track)
    dioptres: tuple[float, ...] = ()  # one over the metres in focus at each place, if they are known

    name: ClassVar[KindName] = "focus"
    spacing: ClassVar[float] = 1 / FOCUS_STATES

    def findings(self) -> dict[str, Finding]:
        if self.dioptres:
            return {"depth": Finding("given", "In metres, from the distances in focus that were given.")}
        detail = "Where in the frame each point was sharpest, from 0 to 1; --focus-distances gives metres."
        return {"depth": Finding("assumed", detail)}


@dataclass(frozen=True)
class Spectral(_Description):
    """A variable interference filter on a grey camera."""

    track: Track
    wavelengths_nm: tuple[float, ...]
    transmittances: tuple[float, ...] = ()

    name: ClassVar[KindName] = "spectral"
    steady: ClassVar[bool] = False

    @property
    def spacing(self) -> float:
        return 1 / (len(self.bands_nm()) - 1)

    def bands_nm(self) -> Array:
        """Round wavelengths within the filter's range, evenly spaced."""
        low, high = min(self.wavelengths_nm), max(self.wavelengths_nm)
        step = next(step for step in _BAND_STEPS_NM if (high - low) / step < _MOST_BANDS)
        bands: Array = np.arange(np.ceil(low / step - 1e-6), high / step + 1e-6) * step
        return bands

    def check(self, channels: int) -> None:
        if channels != 1:
            raise UnusableInputError(
                "a spectral mosaic needs grey frames, but these are in colour; "
                "give frames from a monochrome camera, saved or captured in a grey format"
            )

    def findings(self) -> dict[str, Finding]:
        nm = self.bands_nm()
        bands = Finding("given", f"{len(nm)} bands from {nm[0]:g} to {nm[-1]:g} nm.")
        if is_visible(nm):
            return {"wavelengths": bands}
        colour = Finding(
            "assumed", "False: the bands do not span the visible, so they are stretched over it."
        )
        return {"wavelengths": bands, "colour": colour}


@dataclass(frozen=True)
class Polarisation(_Description):
    """A linear polariser whose angle turns across the frame."""

    track: Track
    angles_deg: tuple[float, ...]
    efficiencies: tuple[float, ...] = ()  # (most - least) / (most + least) of polarised light passed
    transmittances: tuple[float, ...] = ()  # of unpolarised light, against an ideal polariser's half

    name: ClassVar[KindName] = "polarisation"
    steady: ClassVar[bool] = False
    spacing: ClassVar[float] = 1 / 12

    def analysers(self, lens: Lens) -> Array:
        """(2, columns or rows): the factors on S1 and S2, where that on S0 is 1."""
        doubled = 2 * np.radians(self.track.values(self.angles_deg, lens))
        efficiency = self.track.values(self.efficiencies, lens) if self.efficiencies else 1.0
        analysers: Array = efficiency * np.array([np.cos(doubled), np.sin(doubled)])
        return analysers

    def has_enough_angles(self) -> bool:
        """Whether a point that crosses the whole frame can be solved."""
        places = np.array(self.track.places)
        track = Track(tuple((places - places[0]) / np.ptp(places)))
        whole = replace(self, track=track)
        analysers = whole.analysers(_EVEN_LENS)[:, track.usable(_EVEN_LENS)]
        least = np.linalg.eigvalsh(np.cov(analysers))[0] if analysers.shape[1] > 2 else 0
        return bool(
            least > _TO_SPARE * LEAST_DIVERSITY * max(np.square(analysers).sum() / _EVEN_LENS.width, 0.01)
        )

    def findings(self) -> dict[str, Finding]:
        detail = f"From {min(self.angles_deg):g} to {max(self.angles_deg):g} degrees, in the camera's axes."
        return {"polariser": Finding("given", detail)}


AnyFilter: TypeAlias = HighDynamicRange | Focus | Spectral | Polarisation
FILTERS: dict[str, type[AnyFilter]] = {kind.name: kind for kind in get_args(AnyFilter)}
