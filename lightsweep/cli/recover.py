"""`lightsweep recover`: a result from the last checkpoint of a pan that was cut short."""

from pathlib import Path
from typing import Annotated

import typer

from lightsweep.cli.groups import with_option_groups
from lightsweep.cli.pan_options import EndOptions
from lightsweep.cli.panning import conclude


@with_option_groups
def recover(
    output: Annotated[Path, typer.Argument(metavar="OUT", help="The -o folder of the pan.")], end: EndOptions
) -> None:
    """Save the mosaic of a live pan that was killed, or ran out of disk.

    Example: lightsweep recover hall
    """
    from lightsweep.processing.model.settings import Settings
    from lightsweep.session.file_feed import NoFrames
    from lightsweep.session.workspace import abandoned_workspace

    with abandoned_workspace(output, overwrite=end.overwrite) as workspace:
        from lightsweep.session.running import run_pan

        feed = NoFrames(str(workspace.root), notes=("recovered from the checkpoint of an unfinished pan",))
        summary = run_pan(feed, Settings(), workspace, refine=not end.no_refine)
    conclude(summary, end)
