"""Finds the fullest source that is left of the frames of a pan that was cut short."""

from lightsweep.processing.model.settings import Settings
from lightsweep.session.feed import Feed, PlainFeed
from lightsweep.session.input_note import noted_input
from lightsweep.session.recorded import recorded_frames
from lightsweep.session.workspace import Workspace


def what_is_left(workspace: Workspace, *, checkpoint_only: bool) -> tuple[Feed, Settings]:
    """Its files, or its recording; or else no frames, so that only what the checkpoint holds is finished."""
    if not checkpoint_only and (noted := noted_input(workspace)):
        if not workspace.extends:
            workspace.discard()
        return noted
    recorded = None if checkpoint_only else recorded_frames(workspace)
    note = f"recovered from the {'recording' if recorded else 'keyframes'} of a pan that was cut short"
    return PlainFeed(str(workspace.root), recorded, (note,)), Settings()
