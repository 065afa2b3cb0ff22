"""What each of the bench's procedures gives."""

from dataclasses import dataclass

from lightsweep.processing.model.profile import Profile


@dataclass(frozen=True)
class Measurement:
    profile: Profile  # only the parts that were measured, with their findings
    warnings: tuple[str, ...] = ()
