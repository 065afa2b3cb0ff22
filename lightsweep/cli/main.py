"""Gathers the commands and turns errors into one line and an exit status.

A command's module imports nothing heavy at its top, so that `--help` starts at once.
"""

import os
import sys
from typing import Annotated, Any

import typer

from lightsweep.cli.calibrate import app as calibrate
from lightsweep.cli.cameras import cameras
from lightsweep.cli.capture import capture
from lightsweep.cli.control import control
from lightsweep.cli.demo import app as demo
from lightsweep.cli.fuse import fuse
from lightsweep.cli.info import info
from lightsweep.cli.keys import keys
from lightsweep.cli.live import live
from lightsweep.cli.mosaic import mosaic
from lightsweep.cli.plan import plan
from lightsweep.cli.record import record
from lightsweep.cli.recover import recover
from lightsweep.cli.render import render
from lightsweep.cli.replay import replay
from lightsweep.cli.terminal import say
from lightsweep.cli.view import view
from lightsweep.errors import BAD_INPUT, FAILURES

app = typer.Typer(
    help="High-dynamic-range panoramas, built live while a camera pans.",
    epilog="Example: lightsweep demo",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lightsweep {version('lightsweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


app.add_typer(demo, name="demo")
app.command()(live)
app.command()(mosaic)
app.command()(recover)
app.command()(cameras)
app.command()(capture)
app.command()(control)
app.command()(keys)
app.command()(record)
app.command()(replay)
app.command()(view)
app.add_typer(calibrate, name="calibrate")
app.command()(plan)
app.command()(fuse)
app.command()(render)
app.command()(info)


def _with_bare_flags(command: Any) -> Any:
    """typer's help would show `--json <bool>`, as if a flag took a value."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _with_bare_flags(inner)
    return command


def main() -> None:
    # Our matrices are small, and BLAS's idle threads would spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _with_bare_flags(typer.main.get_command(app))(prog_name="lightsweep")
    except BAD_INPUT as error:
        say(f"error: {error}")
        sys.exit(2)
    except FAILURES as error:
        say(f"error: {error}")
        sys.exit(1)
