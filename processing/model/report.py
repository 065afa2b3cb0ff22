"""What is known about an estimate: where each part came from, and how far it can be trusted."""

from dataclasses import dataclass, field, replace

from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Reconstruction


@dataclass(frozen=True)
class Uncertainty:
    """Errors that more frames do not average away. The defaults are those of an uncalibrated camera."""

    radiance: float = 0.05  # of the calibration, as a share
    position_px: float = 0.3  # of the registration
    blur_px: float = 0.0  # of a typical frame, by its motion


@dataclass(frozen=True)
class Report:
    uncertainty: Uncertainty = Uncertainty()
    camera: dict[str, Finding] = field(default_factory=dict)  # these go into the profile
    pan: dict[str, Finding] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def extended(
        self,
        *,
        camera: dict[str, Finding] | None = None,
        pan: dict[str, Finding] | None = None,
        warnings: tuple[str, ...] = (),
        radiance_error: float | None = None,
    ) -> "Report":
        uncertainty = replace(self.uncertainty, radiance=radiance_error or self.uncertainty.radiance)
        return Report(
            uncertainty, self.camera | (camera or {}), self.pan | (pan or {}), self.warnings + warnings
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """A reconstruction with the report that describes it. Neither is replaced without the other."""

    reconstruction: Reconstruction
    report: Report
