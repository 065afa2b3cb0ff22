"""`calibrate pan`: an ordinary pan, of which only what it found out about the camera is kept."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from lightsweep.bench.opening import Source, refuse_camera_options
from lightsweep.bench.target import Target
from lightsweep.caller import option
from lightsweep.capture.sources import is_camera
from lightsweep.processing.calibration.bench.measurement import Measurement
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.profile import Profile
from lightsweep.processing.model.settings import Settings
from lightsweep.profiles.summary import parts_of
from lightsweep.session.child import child_daemon
from lightsweep.session.feed import Feed
from lightsweep.session.inputs import open_child, open_input

if TYPE_CHECKING:
    from lightsweep.session.running import Attendant


def open_pan_target(path: Path, *, overwrite: bool) -> Target:
    """A pan fills in what is missing. Overwriting spares the bench's response and noise, which are better."""
    held = Target.open(path, (), overwrite=overwrite).held
    if not overwrite:
        return Target.open(path, ("mask", "lens") if held.mask and held.lens else (), overwrite=False)
    response = held.findings.get("response")
    from_bench = response is None or response.basis == "given" or "held_out_error" in response.figures
    parts = ["mask", "lens", *["response"] * (not from_bench), *["noise"] * ("dark" not in held.findings)]
    return Target.open(path, parts, overwrite=True)


def calibrate_pan(
    source: Source,
    target: Target,
    settings: Settings,
    exposure: Literal["auto", "locked"] | None,
    attend: "Attendant | None",
    *,
    steer: bool = False,
    until: Callable[[], bool] | None = None,
) -> Measurement:
    """`exposure` is how a camera is to be set; None leaves it as it is."""
    if settings.profile.ignored is not None:
        target = replace(target, held=replace(target.held, ignored=settings.profile.ignored))
    held = target.held
    given = held if parts_of(held) else replace(settings.profile, ignored=held.ignored)
    if parts_of(held) and parts_of(settings.profile):
        raise UnusableInputError(
            f"{target.path} already says what is known; leave out {option('calibration')}"
        )
    if held.response and settings.response != "auto":
        raise UnusableInputError(f"{target.path} already has a response; leave out {option('response')}")
    with _open_feed(source, exposure) as feed:
        from lightsweep.session.running import run_unsaved  # slow to import, so the input is checked first

        product = run_unsaved(feed, replace(settings, profile=given), attend, steer=steer, until=until)
    found, assumed = _worth_keeping(product.profile, held)
    measured = {part for part, finding in found.findings.items() if finding.basis == "measured"}
    if not measured & {"mask", "lens"}:
        raise UnusableInputError(
            "the pan told nothing new of the lens or mask; turn slowly through at least two frame widths"
        )
    left_out = [f"the pan could not measure the {part}, so it is left out; pan further" for part in assumed]
    warnings = [warning for warning in product.warnings if warning not in target.check(product.profile)]
    refuted = [
        f"{target.path} keeps its {part}, though this pan refutes it; calibrate into a new file"
        for part in parts_of(held)
        if (finding := product.profile.findings.get(part))
        and finding.basis == "measured"
        and finding != held.findings.get(part)
    ]
    return target.save(product.profile, Measurement(found, (*warnings, *refuted, *left_out)))


@contextmanager
def _open_feed(source: Source, exposure: Literal["auto", "locked"] | None) -> Iterator[Feed]:
    if len(source.inputs) == 1 and is_camera(source.inputs[0]):
        camera = replace(source.camera, exposure=exposure)
        with child_daemon(source.inputs[0], camera) as child, open_child(child) as feed:
            yield feed
    else:
        refuse_camera_options(source)
        with open_input(source.inputs, bits=source.bits, bayer=source.bayer, keys=source.keys) as feed:
            yield feed


def _worth_keeping(found: Profile, held: Profile) -> tuple[Profile, list[str]]:
    """The new parts to save, and the names of those left out because the pan only assumed them.

    The next pan would take an assumption as known. An assumed response stays if a measured mask rests on it.
    """
    new = [part for part in parts_of(found) if not getattr(held, part)]
    assumed = [part for part in new if part in found.findings and found.findings[part].basis == "assumed"]
    if "response" in assumed and "mask" in new and "mask" not in assumed:
        assumed.remove("response")
    kept = [part for part in new if part not in assumed]
    findings = {
        name: finding
        for name, finding in found.findings.items()
        if ("response" if name == "exponent" else name) in kept
    }
    gain = found.pixel_gain if "mask" in kept else None
    return Profile(
        findings=findings, pixel_gain=gain, **{part: getattr(found, part) for part in kept}
    ), assumed
