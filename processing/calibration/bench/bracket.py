"""The response from pictures of one scene at known exposures.

Debevec and Malik's problem, solved as the two-light one is: the longer exposure's light equals the
shorter one's times their ratio. Equal steps leave a ripple of one step's period unseen, which only
smoothness removes, so unequal steps are better.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.measurement import WRONG_EXPOSURE, Measurement
from lightsweep.processing.calibration.bench.patches import Balance
from lightsweep.processing.calibration.bench.response_fit import MeasuredResponse, measure_response
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.profile import Finding, Profile
from lightsweep.processing.registration.dense import Chain

_LEAST_RATIO = 1.15  # closer exposures say more about the shutter's error than about the curve


@dataclass(frozen=True, eq=False)
class Exposed:
    name: str
    exposure: float  # in any one scale
    patches: Array  # of the aligned picture, which is 0 where it shows nothing


def onto_first(shot: Image, chain: Chain) -> Array:
    """A hand-held shot's pixels in the geometry of the chain's first; 0 where it shows nothing."""
    chain.add(shot)
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP  # blending would mix clipped pixels with others
    warped = cv2.warpPerspective(shot.pixels, chain.shot_from_first, shot.size, flags=flags)
    return warped.reshape(shot.pixels.shape)


def measure_bracket(pictures: Sequence[Exposed], bits: int) -> Measurement:
    """Balances each exposure against longer ones, by `measure_response`. A mislabelled one is left out."""
    ordered = sorted(pictures, key=lambda picture: picture.exposure)
    _check_order(ordered, bits)
    pairs, measured = _solve(ordered, bits)
    warnings = []
    if len(ordered) > 3 and (wrong := _wrongly_labelled(pairs, measured.misfit)):
        warnings.append(f"{wrong.name} is left out: its stated exposure does not fit the others; check it")
        ordered.remove(wrong)
        pairs, measured = _solve(ordered, bits)
    worst = int(np.abs(measured.misfit).argmax())
    if abs(measured.misfit[worst]) > WRONG_EXPOSURE:
        short, long = pairs[worst]
        warnings.append(
            f"no one curve fits: {short.name} and {long.name} are "
            f"{abs(measured.misfit[worst]) / np.log(2):.1f} stops from their stated ratio; "
            "check the exposures and the light, and turn off the camera's tone mapping"
        )
    stops = float(np.log2(ordered[-1].exposure / ordered[0].exposure))
    unseen = "pairs" if len(pairs) > 1 else "parts of the picture"
    detail = (
        f"From {len(ordered)} exposures over {stops:.1f} stops, "
        f"good to {measured.band:.2%} if they are as stated. Error on {unseen} that were not fitted: "
        f"{measured.error:.2%}, or {measured.error_levels:.2f} levels."
    )
    figures = {"exposures": len(ordered), "stops": stops} | measured.figures()
    findings = {
        "response": Finding("measured", detail, figures, measured.curves()),
        "exponent": Finding("measured", "Fixed by the stated exposures."),
    }
    return Measurement(
        Profile(response=measured.response, findings=findings), (*warnings, *measured.warnings())
    )


def _solve(ordered: list[Exposed], bits: int) -> tuple[list[tuple[Exposed, Exposed]], MeasuredResponse]:
    """Each picture is compared with the next two that are clearly longer."""
    pairs = [
        (short, long)
        for short in ordered
        for long in [other for other in ordered if other.exposure >= _LEAST_RATIO * short.exposure][:2]
    ]
    balances = [
        Balance((long.patches, short.patches), (long.exposure / short.exposure,)) for short, long in pairs
    ]
    return pairs, measure_response(balances, bits, None)


def _check_order(ordered: list[Exposed], bits: int) -> None:
    if len(ordered) < 2 or ordered[-1].exposure < _LEAST_RATIO * ordered[0].exposure:
        raise UnusableInputError(
            "the pictures share one exposure; a bracket needs several, about a stop apart"
        )
    brightness = np.array([picture.patches.mean() for picture in ordered]) / 2**bits
    half = len(ordered) // 2
    if brightness[-half:].mean() < 1.02 * brightness[:half].mean():
        raise UnusableInputError(
            "longer exposures are no brighter; give times in seconds (1/250, not 250), "
            "and hold gain and aperture"
        )


def _wrongly_labelled(pairs: list[tuple[Exposed, Exposed]], misfit: Array) -> Exposed | None:
    """The picture that is off, in the same direction, against all that it was compared with."""
    errors: dict[Exposed, list[float]] = {}
    for (short, long), value in zip(pairs, misfit, strict=True):
        errors.setdefault(short, []).append(-value)
        errors.setdefault(long, []).append(value)
    least = {picture: max(min(values), -max(values)) for picture, values in errors.items() if len(values) > 1}
    worst = max(least, key=least.__getitem__, default=None)
    others = [abs(value) for pair, value in zip(pairs, misfit, strict=True) if worst not in pair]
    stands_out = worst and others and least[worst] > max(WRONG_EXPOSURE, 2 * float(np.median(others)))
    return worst if stands_out else None
