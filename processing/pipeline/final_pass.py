"""The final pass: the keyframes solved finely, and every frame placed again and fused without ghosts."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TypeAlias

import numpy as np

from lightsweep.processing.compositing.draft import Draft
from lightsweep.processing.compositing.ghosts import ghost_scale
from lightsweep.processing.compositing.joins import inspect_joins
from lightsweep.processing.compositing.marks import Marks
from lightsweep.processing.compositing.seams import stitch
from lightsweep.processing.compositing.weights import has_parallax
from lightsweep.processing.model.camera import PosedImage
from lightsweep.processing.model.failure import NO_MATCH
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.optimisation.mesh import with_flows
from lightsweep.processing.optimisation.optimiser import FINAL, STAGES
from lightsweep.processing.pipeline import intake, tuning
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.template import Template, needs_template
from lightsweep.processing.registration.photometric import LogThumbnail
from lightsweep.processing.runtime.serial_executor import SerialExecutor, map_ahead
from lightsweep.processing.tracking.refinement import Refined, Refiner

Replay: TypeAlias = Callable[[], Iterable[tuple[int, Image]]]
"""Reads the frames once more, each with its index."""

Progress: TypeAlias = Callable[[str, int, int], None]
"""Is told the stage, the steps done and their total."""


def final_pass(
    live: Map, journal: Journal, images: Replay | None, progress: Progress
) -> tuple[Map, list[Entry]]:
    """The new map, and a new entry for each frame that it changes.

    Keyframes stand in for what `images` lacks. Video with parallax is read twice.
    """
    settings, keyframes = live.optimiser.settings, len(live.reconstruction.keyframes)
    estimate = live.optimised(FINAL, ticker(progress, "solving", keyframes - 1 + STAGES))
    final, reconstruction = Map.blank(live.optimiser, estimate, live.spill_folder), estimate.reconstruction
    marks = Marks(final.compositor.fusion.canvas.projection, reconstruction.camera.lens)
    final = replace(final, marks=marks if settings.kind.name == "hdr" else None)
    if (
        reconstruction.unordered and not reconstruction.camera.photometry.mask.graded
    ):  # which needs all of each
        _fuse_stills(final, marks, progress)
        return final, []
    numbers = {view.index: number for number, view in enumerate(reconstruction.views)}
    refiner = Refiner(estimate, final.spacing, steady=settings.kind.steady)
    step = _frame_step(reconstruction) if images else final.spacing
    weights, template = final.strategy.weights(step), None

    whole = settings.kind.name == "hdr" and not reconstruction.motion.expects_parallax
    aligns = whole and images is not None and step < tuning.TEMPLATE_STEP and needs_template(estimate)

    def prepare(item: tuple[int, Image]) -> tuple[Entry, PosedImage] | None:
        index, image, entry = item[0], intake.mended(item[1], settings), journal.entries[item[0]]
        refined: Refined | None = None
        if index in numbers:
            refined = refiner.keyframe(numbers[index])
        elif entry.view or entry.failure == NO_MATCH:
            refined = refiner.frame(image, index, reconstruction.resolve(entry.view) if entry.view else None)
        if refined is None:
            return None
        votes = settings.kind.name == "hdr" and len(refined.comparison.theirs) > 0
        comparison = refined.comparison if votes else None
        ghosts = ghost_scale(comparison, refined.view.log_gain) if comparison else None
        entry = Entry(index, "fused", view=reconstruction.relative(refined.view, refined.nearest))
        if comparison is None and not reconstruction.motion.expects_parallax:
            return entry, PosedImage(image.pixels, refined.view)
        if not aligns:
            marks.note_outvoted(refined.view.warp, ghosts)
            return entry, PosedImage(
                image.pixels, refined.view, weights.final(refined.view, estimate, ghosts)
            )
        posed = PosedImage(image.pixels, refined.view, ghosts)
        if template:
            posed = template.aligned(posed)
            marks.note_outvoted(refined.view.warp, posed.variance_scale)
        return entry, posed

    def prepared(stage: str) -> Iterator[tuple[Entry, PosedImage]]:
        tick = ticker(
            progress, stage, len(journal.entries) - journal.counts["unreadable"] if images else keyframes
        )
        for ready in map_ahead(prepare, _frames(images() if images else (), journal, reconstruction)):
            yield from filter(None, [ready])
            tick()

    if aligns:
        strips = Template(estimate, step, live.spill_folder)
        for _, posed in prepared("aligning"):
            strips.add(posed)
        template, marks.aligned = strips, True
    entries: list[Entry] = []
    with closing(SerialExecutor("fusion")) as fuser:
        for entry, posed in prepared("fusing"):
            add = final.compositor.add_keyframe if entry.index in numbers else final.compositor.fusion.add
            fuser.send(partial(add, posed))
            fuser.flush(tuning.FUSION_LAG)
            entries.append(entry)
            final.fused.add(entry.index)
        fuser.flush()
    return final, entries + journal.left_out_of(final.fused)


def _fuse_stills(final: Map, marks: Marks, progress: Progress) -> None:
    """Bent to fit each other if there is parallax, levelled, and cut along seams where they still differ."""
    keyframes, marks.aligned = final.reconstruction.keyframes, has_parallax(final.estimate)
    progress("choosing seams", 0, 1)
    views, links = final.reconstruction.views, (*final.reconstruction.links, *final.reconstruction.matches)
    views = with_flows(views, links) if marks.aligned else views
    main = [keyframe.camera_number for keyframe in keyframes].index(0)
    draft = Draft([LogThumbnail.of(key.thumbnail, key.view) for key in keyframes], views, main)
    stitched = stitch(draft, everywhere=marks.aligned)
    joins = inspect_joins(draft, stitched.kept)
    views = (
        with_flows(stitched.views, joins.links, seams=True)
        if joins.links and marks.aligned
        else stitched.views
    )
    marks.note_moved(stitched.moved)
    marks.broken = joins.broken
    del draft  # the mosaic needs its memory

    def posed(number: int) -> PosedImage:
        return PosedImage(keyframes[number].read(), views[number], stitched.variance_scales[number])

    tick = ticker(progress, "fusing", len(keyframes))
    for image in map_ahead(posed, range(len(keyframes))):
        final.compositor.add_keyframe(image)
        final.fused.add(image.view.index)
        tick()


def _frames(
    images: Iterable[tuple[int, Image]], journal: Journal, reconstruction: Reconstruction
) -> Iterator[tuple[int, Image]]:
    """Those that the pan took, so not those of a pause or after an early end; then the other keyframes."""
    missing, last = {key.view.index: key for key in reconstruction.keyframes}, max(journal.entries)
    for index, image in images:
        if index in journal.entries:
            missing.pop(index, None)
            yield index, image
        if index >= last:
            break
    for index, keyframe in missing.items():
        yield index, Image(keyframe.read(), reconstruction.camera.photometry.bits)


def _frame_step(reconstruction: Reconstruction) -> float:
    """The typical travel from one frame to the next, as a share of a frame."""
    gaps = np.abs(np.diff([view.index for view in reconstruction.views]))
    return float(np.median(np.abs(reconstruction.steps).max(1) / gaps)) if len(gaps) else 1.0


def ticker(progress: Progress, stage: str, total: int) -> Callable[[], None]:
    done = count(1)
    progress(stage, 0, total)
    return lambda: progress(stage, min(next(done), total), total)
