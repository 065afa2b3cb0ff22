"""What each of the bench's procedures gives."""

from dataclasses import dataclass

from lightsweep.processing.model.profile import Profile

WRONG_EXPOSURE = 0.15  # in log light; nominal shutter times are off by up to 7%


@dataclass(frozen=True)
class Measurement:
    profile: Profile  # only the parts that were measured, with their findings
    warnings: tuple[str, ...] = ()
