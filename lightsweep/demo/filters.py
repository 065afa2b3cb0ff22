"""What the user of a simulated filter would know of it: its data sheet, and a picture of a white card."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.capture.simulator.setup import Plan
from lightsweep.options.filters import with_filter
from lightsweep.options.pan import checked_settings
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.filters import KindName
from lightsweep.processing.model.settings import Settings

_SIMULATIONS: dict[KindName, dict[str, str]] = {
    "hdr": {},
    "focus": {"filter": "focus"},
    "spectral": {"filter": "spectral"},
    "polarisation": {"filter": "polariser", "stops": "3", "efficiency": "0.9"},
}
_WHITE_LEVEL = 0.8  # of white light: the card is bright, but not clipped
_BRACKET_STOPS = 3  # between its pictures, so that the filter's dark end is well lit in one


def source_for(kind: KindName, changes: str) -> str:
    """The demo's simulation, with the user's `key=value,...`."""
    changed = {change.partition("=")[0].strip() for change in changes.split(",")}
    kept = [f"{key}={value}" for key, value in _SIMULATIONS[kind].items() if key not in changed]
    options = ",".join(filter(None, [*kept, changes]))
    return f"sim:{options}" if options else "sim"


def settings_for(kind: KindName, setup: Setup) -> Settings:
    if kind == "hdr":
        return checked_settings()
    plan = Plan(setup)
    if plan.filter != _SIMULATIONS[kind]["filter"] or setup.filter_angle not in (0, 90):
        raise UnusableInputError(
            f"the {kind} demo keeps its filter, at filter_angle 0 or 90; change something else"
        )
    with TemporaryDirectory(prefix="lightsweep-") as scratch:
        table = Path(scratch, "filter.csv")
        table.write_text(_data_sheet(kind, setup), "ascii")
        if kind == "focus":
            return with_filter(checked_settings(), kind, filter_table=table)
        white = Path(scratch, "white")
        _photograph_white(setup, plan, white)
        return with_filter(
            checked_settings(response=str(plan.response)), kind, filter_table=table, white=white
        )


def _data_sheet(kind: KindName, setup: Setup) -> str:
    places = [0.0, 1.0]
    if kind == "focus":
        headings, rows = "distance", [f"{setup.near}", f"{setup.far}"]
    elif kind == "spectral":
        headings, rows = "wavelength", [f"{nm}" for nm in setup.wavelengths]
    else:
        angles = np.array(setup.angles)
        if setup.strips:
            places = np.linspace(0, 1, setup.strips + 1).repeat(2)[1:-1].tolist()
            angles = np.linspace(angles[0], angles[1], setup.strips).repeat(2)
        headings, rows = "angle;efficiency", [f"{angle:.4f};{setup.efficiency:.4f}" for angle in angles]
    lines = (f"{place:.6f};{row}\n" for place, row in zip(places, rows, strict=True))
    return f"{'row' if setup.filter_angle else 'column'};{headings}\n" + "".join(lines)


def _photograph_white(setup: Setup, plan: Plan, folder: Path) -> None:
    """To an even, white, unpolarised light, each of these filters is a neutral one."""
    card = replace(setup, scene="even", filter="graded", path=None, passer_by=False, covered=None, flicker=0)
    card = replace(card, stops=plan.stops, colour=plan.channels == 3, bits=plan.bits, response=plan.response)
    camera = Simulation(card)
    exposure_us = camera.exposure_us(0) / 4
    level = np.quantile(camera.inverse_response[camera.frame(0, exposure_us=exposure_us).pixels], 0.99)
    folder.mkdir()
    for stops in range(0, max(int(plan.stops), 1), _BRACKET_STOPS):
        frame = camera.frame(stops, exposure_us=exposure_us * _WHITE_LEVEL / level * 2**stops)
        cv2.imwrite(str(folder / f"{stops}.png"), frame.pixels[..., ::-1])
