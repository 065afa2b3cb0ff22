"""`lightsweep demo two-light`: the guided calibration, on simulated lamps."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from lightsweep.cli.calibrate import ProfileOptions, show_cue
from lightsweep.cli.options import Json, Overwrite

_BENCH = "sim:scene=lamps,size=320x240,response=film"
_NAME = "demo-camera"


def two_light(
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.json", help=f"The profile. Default: {_NAME}.json."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """The guided two-light calibration, on a simulated camera whose lamps switch themselves.

    Example: lightsweep demo two-light
    """
    from itertools import count
    from tempfile import TemporaryDirectory

    from lightsweep.bench.demo import bench_daemon, obey, response_error
    from lightsweep.bench.opening import Source
    from lightsweep.bench.station import Cue
    from lightsweep.bench.target import plot_path
    from lightsweep.bench.two_light import calibrate_two_light
    from lightsweep.capture.simulator import Bench, Setup, Simulation
    from lightsweep.processing.model.profile import Finding

    names = (Path(f"{_NAME}-{number}.json" if number > 1 else f"{_NAME}.json") for number in count(1))
    free = (name for name in names if overwrite or not (name.exists() or plot_path(name).exists()))
    profile = ProfileOptions(output or next(free), overwrite, as_json)
    target, bench = profile.target("response"), Bench()
    simulation = Simulation(Setup.parse(_BENCH), bench)

    def guide(cue: Cue) -> None:
        show_cue(cue)
        obey(bench, cue.step)

    with bench_daemon(simulation) as endpoint, TemporaryDirectory(prefix="lightsweep-") as store:
        saved = calibrate_two_light(Source([endpoint], guide), target, Path(store))
    assert saved.profile.response
    error = response_error(saved.profile.response, simulation.inverse_response)
    truth = Finding("measured", f"The curve is within {error:.2%} of the simulator's own.", {"error": error})
    profile.conclude(
        replace(saved, profile=replace(saved.profile, findings=saved.profile.findings | {"truth": truth}))
    )
