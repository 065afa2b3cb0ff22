"""`lightsweep recover`: a result from the last checkpoint of a pan that was cut short."""

from pathlib import Path
from typing import Annotated

import typer

from lightsweep.cli.groups import with_option_groups
from lightsweep.cli.pan_options import EndOptions
from lightsweep.cli.panning import conclude


@with_option_groups
def recover(
    folder: Annotated[Path, typer.Argument(metavar="OUT", help="The -o folder of the pan.")],
    end: EndOptions,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OTHER", help="Save here, instead of in OUT.")
    ] = None,
) -> None:
    """Save the mosaic of a pan that was killed, lost power or ran out of disk.

    Example: lightsweep recover hall
    """
    from lightsweep.processing.model.settings import Settings
    from lightsweep.session.recorded import RecoveryFeed, recorded_frames
    from lightsweep.session.workspace import abandoned_workspace

    with abandoned_workspace(folder, overwrite=end.overwrite, output=output) as workspace:
        from lightsweep.session.running import run_pan

        feed = RecoveryFeed(str(workspace.root), recorded_frames(workspace))
        summary = run_pan(feed, Settings(), workspace, refine=not end.no_refine)
    conclude(summary, end)
