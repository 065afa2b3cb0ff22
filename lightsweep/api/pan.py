"""Whole pans, from a source to a saved result: `mosaic`, `live` and `recover`.

Each takes the options of its command as keywords. `attend` is the commands' way to show the pan.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from lightsweep.api.keywords import (
    File,
    Inputs,
    PanKeywords,
    fixed_exposure,
    guarded,
    names_of,
    path_or_none,
    picked,
    settings_from,
    steers,
)
from lightsweep.atomic import check_recording_file
from lightsweep.caller import option
from lightsweep.errors import BAD_INPUT
from lightsweep.guard import reading
from lightsweep.options.camera import CameraKeywords, capture_options
from lightsweep.options.ending import Ending, EndingKeywords, Span
from lightsweep.options.stage import GridOrder
from lightsweep.processing.errors import UnusableInputError
from lightsweep.stream.errors import StreamError

if TYPE_CHECKING:
    from lightsweep.api.result import Result
    from lightsweep.processing.model.settings import Settings
    from lightsweep.session.feed import Feed
    from lightsweep.session.running import Attendant
    from lightsweep.session.session import Session
    from lightsweep.session.summary import Summary


class CutShortError(StreamError):
    """The source or the final pass failed. What there was is saved, and is `result`."""

    def __init__(self, message: str, result: "Result") -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type[StreamError], tuple[object, ...]]:
        """A result holds open files, so another process gets only the message, which names its folder."""
        return StreamError, self.args


class MosaicKeywords(PanKeywords, EndingKeywords, total=False):
    pass


class LiveKeywords(MosaicKeywords, CameraKeywords, total=False):
    pass


@guarded
def mosaic(
    inputs: Inputs,
    output: File,
    *,
    refine: bool = True,
    overwrite: bool = False,
    resume: File | None = None,
    input_bits: int | None = None,
    bayer: str | None = None,
    grid: str | tuple[int, int] | None = None,
    grid_order: GridOrder | None = None,
    positions: File | None = None,
    angles: File | None = None,
    start: float | None = None,
    end: float | None = None,
    keys: File | None = None,
    patience: float = 10.0,
    publish: str | None = None,
    publish_keys: File | None = None,
    until: Callable[[], bool] | None = None,
    attend: "Attendant | None" = None,
    **keywords: Unpack[MosaicKeywords],
) -> "Result":
    """Makes a panorama from a video, stills or tiles in any order, a recording, or a daemon's endpoint.

    `angles` is a table of a head's. `start` and `end` are seconds from a video's or recording's first frame.
    `until` is asked between frames, and ends the pan when it answers true.
    """
    from lightsweep.options.angles import check_pivots
    from lightsweep.session.inputs import open_input

    if resume and (grid or positions):
        raise UnusableInputError(
            f"{option('resume')} places new tiles by appearance alone; give all the tiles in one run"
        )
    if angles:
        check_pivots(keywords.get("motion", "auto"))
    ending = Ending(**picked(EndingKeywords, keywords))
    feed = open_input(
        names_of(inputs),
        tiles=(grid, grid_order, path_or_none(positions)),
        angles=path_or_none(angles),
        span=Span(start, end),
        needs_times=bool(ending.duration or ending.until_still),
        bits=input_bits,
        bayer=bayer,
        keys=path_or_none(keys),
        patience_s=patience,
    )
    return pan_into(
        Path(output),
        feed,
        settings_from(keywords),
        _publishing(attend, publish, publish_keys),
        refine=refine,
        overwrite=overwrite,
        resume=path_or_none(resume),
        steer=steers(keywords),
        ending=ending,
        until=until,
    )


@guarded
def live(
    source: File,
    output: File,
    *,
    refine: bool = True,
    overwrite: bool = False,
    resume: File | None = None,
    record: File | None = None,
    publish: str | None = None,
    publish_keys: File | None = None,
    until: Callable[[], bool] | None = None,
    attend: "Attendant | None" = None,
    **keywords: Unpack[LiveKeywords],
) -> "Result":
    """Makes a panorama as a camera pans, behind a daemon of its own. The camera is left as it was found.

    `until` is asked between frames, and ends the pan when it answers true.
    """
    from lightsweep.capture.network.address import is_network_camera
    from lightsweep.session.child import child_daemon
    from lightsweep.session.startup import warm_up

    source, output, record = os.fspath(source), Path(output), path_or_none(record)
    camera = capture_options(exposure=fixed_exposure(keywords), **picked(CameraKeywords, keywords))
    ending = Ending(**picked(EndingKeywords, keywords))
    if record:
        from lightsweep.results.folder import check_apart_from_result  # slow to import

        check_apart_from_result(record, output)
        in_new_result = not output.exists() and record.parent.resolve() == output.resolve()
        if not in_new_result:
            check_recording_file(record, overwrite=overwrite)
    if is_network_camera(source):  # it plays from the moment of connection, and will not wait for us
        warm_up(is_shallow=lambda: True)
    with child_daemon(source, camera) as child:  # before the heavy imports, which then overlap its own
        from lightsweep.session.inputs import open_child

        return pan_into(
            output,
            open_child(child, record=record),
            settings_from(keywords),
            _publishing(attend, publish, publish_keys),
            refine=refine,
            overwrite=overwrite,
            resume=path_or_none(resume),
            record=record,
            steer=steers(keywords),
            ending=ending,
            until=until,
        )


@guarded
def recover(
    folder: File,
    output: File | None = None,
    *,
    refine: bool = True,
    overwrite: bool = False,
    checkpoint_only: bool = False,
    attend: "Attendant | None" = None,
) -> "Result":
    """Saves a pan into `folder` that was cut short, from the fullest source of its frames that is left.

    A pan from files is made again from its start, unless it extends a result. That, like any other pan,
    carries on from its checkpoint.
    """
    from lightsweep.session.workspace import abandoned_workspace

    with (
        reading([str(folder)]),
        abandoned_workspace(Path(folder), overwrite=overwrite, output=path_or_none(output)) as workspace,
    ):
        from lightsweep.session.recovery import what_is_left
        from lightsweep.session.running import run_pan

        feed, settings = what_is_left(workspace, checkpoint_only=checkpoint_only)
        summary = run_pan(feed, settings, workspace, attend, refine=refine)
    return _result_of(summary)


def pan_into(
    output: Path,
    opening: AbstractContextManager["Feed"],
    settings: "Settings",
    attend: "Attendant | None",
    *,
    refine: bool,
    overwrite: bool,
    resume: Path | None = None,
    record: Path | None = None,
    steer: bool = False,
    ending: Ending | None = None,
    until: Callable[[], bool] | None = None,
) -> "Result":
    """The input is opened first, so that a slip in its name throws no earlier checkpoint away."""
    from lightsweep.session.startup import import_pipeline
    from lightsweep.session.workspace import new_workspace

    with opening as feed, new_workspace(output, overwrite=overwrite, resume=resume) as workspace:
        import_pipeline()
        from lightsweep.session.running import run_pan

        workspace.recording = record
        try:
            summary = run_pan(
                feed, settings, workspace, attend, refine=refine, steer=steer, ending=ending, until=until
            )
        except BAD_INPUT:
            if not feed.live:  # the frames are still there, and the corrected command must not be refused
                workspace.discard()
            raise
    return _result_of(summary)


def _publishing(attend: "Attendant | None", endpoint: str | None, keys: File | None) -> "Attendant | None":
    @contextmanager
    def attend_and_publish(pan: "Session") -> Iterator[None]:
        from lightsweep.feed.publisher import published

        with (attend or nullcontext)(pan), published(pan, endpoint, keys):
            yield

    return attend if endpoint is None and keys is None else attend_and_publish


def _result_of(summary: "Summary") -> "Result":
    from lightsweep.api.result import open_result

    result = open_result(summary.output)
    result.summary = summary
    if summary.failure:
        raise CutShortError(f"{summary.failure}; what there was is saved in {summary.output}", result)
    return result
