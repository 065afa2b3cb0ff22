"""The final pass: the keyframes solved finely, and each frame fused again after a list of steps."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count
from operator import call
from typing import TypeAlias

import numpy as np

from lightsweep.processing.compositing.canvas import Storage
from lightsweep.processing.compositing.compositor import BUDGET_BYTES
from lightsweep.processing.compositing.deblur.deblurring import Deblurring
from lightsweep.processing.compositing.marks import Marks
from lightsweep.processing.compositing.radiance import RadianceFusion
from lightsweep.processing.model.camera import PosedImage
from lightsweep.processing.model.failure import BY_ANGLES
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction, StillSet
from lightsweep.processing.optimisation.blur import as_deblurred
from lightsweep.processing.optimisation.diagnostics import with_moved
from lightsweep.processing.optimisation.optimiser import FINAL, STAGES
from lightsweep.processing.pipeline import intake, steps, tuning
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.runs import placed_runs, runs_of
from lightsweep.processing.pipeline.steps import Frame, Placed, Step
from lightsweep.processing.pipeline.template import Template, needs_template
from lightsweep.processing.runtime.cores import threads_at_hand
from lightsweep.processing.runtime.serial_executor import SerialExecutor, map_ahead
from lightsweep.processing.tracking.refinement import Refiner

Replay: TypeAlias = Callable[[], Iterable[tuple[int, Image]]]
"""Reads the frames once more, each with its index."""

Progress: TypeAlias = Callable[[str, int, int], None]
"""Is told the stage, the steps done and their total."""


def final_pass(
    live: Map,
    journal: Journal,
    images: Replay | None,
    progress: Progress,
    strips: Replay | None = None,
) -> tuple[Map, list[Entry]]:
    """The new map, and a new entry for each frame that it changes.

    Keyframes stand in for what `images` lacks. Video with parallax is read twice, unless `strips` gives the
    frames for its template.
    """
    settings, keyframes = live.optimiser.settings, len(live.reconstruction.keyframes)
    estimate = live.optimised(FINAL, ticker(progress, "solving", keyframes - 1 + STAGES))
    final, reconstruction = Map.blank(live.optimiser, estimate, live.spill_folder), estimate.reconstruction
    marks = Marks(final.compositor.fusion.canvas.projection, reconstruction.camera.lens)
    votes, step = settings.kind.name == "hdr", _frame_step(reconstruction) if images else final.spacing
    final = replace(final, marks=marks if votes else None)
    # Stills are cut along seams, unless a filter needs all of each.
    cut = isinstance(reconstruction, StillSet) and not reconstruction.camera.photometry.mask.graded
    close = votes and bool(images) and step < tuning.TEMPLATE_STEP
    bends = close and not (cut or reconstruction.motion.expects_parallax) and needs_template(estimate)
    refiner = Refiner(estimate, final.spacing, final.meter, roughly=bends)
    total = len(journal.entries) - journal.counts["unreadable"] if images else keyframes

    def frames(stage: str, source: Replay | None) -> Iterator[Frame]:
        tick = ticker(progress, stage, total)
        for frame in _frames(source() if source else (), journal, reconstruction):
            yield frame
            tick()

    finishing: list[Step] = []
    if cut:
        progress("choosing seams", 0, 1)
        measure = steps.after(steps.as_keyframes(final, journal), steps.stitching(final, marks))
    else:
        measure = steps.after(steps.placing(refiner, journal), *[steps.voting(marks)] * votes)
        if bends:
            template = Template(estimate, step, live.spill_folder)
            chosen = template.chosen(frames("aligning", strips or images))
            for strip in filter(None, map_ahead(measure, chosen)):
                template.add(strip.posed)
            marks.aligned, marks.left = True, tuning.LEFT_BY_FLOW
            measure = steps.after(measure, template.aligned)
        else:
            finishing = [steps.weighing(final, step)]
    # Flicker differs from frame to frame, and each strip of a camera that travels is new.
    alike = votes and not (reconstruction.camera.photometry.flicker or reconstruction.motion.expects_parallax)
    runs = runs_of(
        frames("fusing", images), {view.index for view in reconstruction.views} if alike else journal.entries
    )
    fusion, deblurring = final.compositor.fusion, None
    if settings.deblur and isinstance(fusion, RadianceFusion):
        deblurring = Deblurring(fusion, reconstruction.views, Storage(BUDGET_BYTES, live.spill_folder))
    entries = _fuse(
        final,
        (deblurring or fusion).add,
        placed_runs(runs, measure, finishing, refiner),
        tuning.FUSION_LAG if images and threads_at_hand() > 1 else 0,
    )
    if deblurring:
        deblurring.solve(partial(progress, "deblurring"))
        estimate = as_deblurred(estimate)
    if moved := marks.moved_share([view.warp for view in reconstruction.views]):
        estimate = replace(estimate, report=with_moved(estimate.report, moved, aligned=marks.aligned))
    return replace(final, estimate=estimate), entries + journal.left_out_of(final.fused)


def _fuse(
    final: Map, add: Callable[[PosedImage], None], frames: Iterable[tuple[Frame, Placed]], lag: int
) -> list[Entry]:
    """On a thread of its own, up to `lag` frames behind; or with no lag, on every core."""
    entries, keyframes = [], {view.index for view in final.reconstruction.views}
    with closing(SerialExecutor("fusion")) as fuser:
        send = fuser.send if lag else call
        for read, frame in frames:
            if frame.entry.index in keyframes:
                send(partial(final.compositor.track, frame.posed))
            if frame.entry.index in keyframes or not read.repeated:
                send(partial(add, frame.posed))
            fuser.flush(lag)
            entries.append(frame.entry)
            final.fused.add(frame.entry.index)
        fuser.flush()
    return entries


def _frames(
    images: Iterable[tuple[int, Image]], journal: Journal, reconstruction: Reconstruction
) -> Iterator[Frame]:
    """Those that the pan took, so not those of a pause or after an early end; then the other keyframes."""
    missing, before = {key.view.index: key for key in reconstruction.keyframes}, None
    last = max(journal.entries)
    for index, image in images:
        if entry := journal.entries.get(index):
            missing.pop(index, None)
            view = reconstruction.resolve(entry.view) if entry.view and entry.failure != BY_ANGLES else None
            yield Frame(index, intake.admitted(image), view, intake.repeats(image, before))
            before = image
        if index >= last and index >= (last := max(journal.entries)):  # the pan may still be going
            break
    for index, keyframe in missing.items():
        yield Frame(index, intake.admitted(Image(keyframe.read(), reconstruction.camera.photometry.bits)))


def _frame_step(reconstruction: Reconstruction) -> float:
    """The typical travel from one frame to the next, as a share of a frame."""
    gaps = np.abs(np.diff([view.index for view in reconstruction.views]))
    return float(np.median(np.abs(reconstruction.steps).max(1) / gaps)) if len(gaps) else 1.0


def ticker(progress: Progress, stage: str, total: int) -> Callable[[], None]:
    done = count(1)
    progress(stage, 0, total)
    return lambda: progress(stage, min(next(done), total), total)
