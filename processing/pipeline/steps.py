"""What the final pass does to a frame before it is fused. Steps run on several frames at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.draft import Draft
from lightsweep.processing.compositing.ghosts import ghost_scale
from lightsweep.processing.compositing.joins import inspect_joins
from lightsweep.processing.compositing.marks import Marks
from lightsweep.processing.compositing.seams import stitch
from lightsweep.processing.compositing.weights import has_parallax
from lightsweep.processing.model.camera import PosedImage, View
from lightsweep.processing.model.failure import BY_ANGLES, Cause, Failure, may_pass
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction, StillSet
from lightsweep.processing.optimisation.mesh import with_flows
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.registration.photometric import Comparison, LogThumbnail
from lightsweep.processing.tracking.aiming import aim
from lightsweep.processing.tracking.refinement import Refiner

_ALL = np.ones((1, 1), bool)  # of a frame's cells


@dataclass(frozen=True, eq=False)
class Frame:
    """As it was read again."""

    index: int
    image: Image
    tracked: View | None = None  # if tracking matched it
    repeated: bool = False  # it is the frame before over again


@dataclass(frozen=True, eq=False)
class Placed:
    entry: Entry
    posed: PosedImage
    compared: bool = False  # other frames show the same place
    comparison: Comparison | None = None  # with the keyframes among those, until they have voted
    steepness: Array | None = None  # as `LocalAlignment`'s, if it was aligned so

    def with_posed(self, **changes: Any) -> "Placed":
        return replace(self, posed=replace(self.posed, **changes))

    def through(self, steps: Iterable["Step"]) -> "Placed":
        return reduce(lambda frame, step: step(frame), steps, self)


Place: TypeAlias = Callable[[Frame], Placed | None]
"""Comes first. None leaves the frame out."""

Step: TypeAlias = Callable[[Placed], Placed]


def after(place: Place, *steps: Step) -> Place:
    return lambda frame: (placed := place(frame)) and placed.through(steps)


def placing(refiner: Refiner, journal: Journal) -> Place:
    """Each frame against the keyframes round it."""
    reconstruction = refiner.reconstruction
    numbers = {view.index: number for number, view in enumerate(reconstruction.views)}
    aimed_keys = {key.view.index for key in reconstruction.keyframes if key.angles}  # none, once resumed

    def place(frame: Frame) -> Placed | None:
        index, image = frame.index, frame.image
        entry, refined = journal.entries[index], None
        blind = entry.failure == BY_ANGLES or not entry.view
        if index in numbers:
            refined = refiner.keyframe(numbers[index])
        elif entry.view:
            view = reconstruction.resolve(entry.view)
            aimed = aim(image, index, reconstruction) if blind else None
            refined = refiner.frame(image, index, replace(view, pose=aimed.pose) if aimed else view)
        elif may_pass(entry.failure, has_angles=bool(image.angles), stays_flat=reconstruction.motion.flat):
            refined = refiner.frame(image, index, None)
        if refined is None:
            return None
        view, remark = refined.view, BY_ANGLES if blind and not refined.matched else None
        entry = Entry(index, "fused", remark, reconstruction.relative(view, refined.nearest))
        if view.hidden:
            entry = replace(entry, status="skipped", failure=Failure(Cause.COVERED))
        elif remark and not reconstruction.head and (image.angles or index in aimed_keys):
            entry, view = Entry(index, "lost", Failure(Cause.ANGLES_REFUTED)), replace(view, absent=_ALL)
        compared = bool(len(refined.comparison.theirs))
        return Placed(entry, PosedImage(image.pixels, view), compared, refined.comparison)

    return place


def as_keyframes(final: Map, journal: Journal) -> Place:
    """For stills, which the optimiser has placed."""
    views = final.reconstruction.views
    before = [journal.entries[view.index].failure == BY_ANGLES for view in views]
    entries = {
        view.index: (keyframe_entry(final.reconstruction, n, was_blind=before[n]), view)
        for n, view in enumerate(views)
    }
    return lambda frame: Placed(
        entries[frame.index][0], PosedImage(frame.image.pixels, entries[frame.index][1])
    )


def keyframe_entry(stills: Reconstruction, number: int, *, was_blind: bool = False) -> Entry:
    """A resumed set has no angles any more, but its journal knows which pictures they placed."""
    view, blind = stills.views[number], (stills.head or was_blind) and number not in stills.matched
    return Entry(view.index, "fused", BY_ANGLES if blind else None, stills.relative(view, number))


def voting(marks: Marks) -> Step:
    """Leaves out what the keyframes outvote, and notes that it moved."""

    def vote(frame: Placed) -> Placed:
        scale = ghost_scale(frame.comparison, frame.posed.view.log_gain) if frame.comparison else None
        marks.note_outvoted(frame.posed.view.warp, scale)
        return replace(frame.with_posed(variance_scale=scale), comparison=None)

    return vote


def weighing(final: Map, step: float) -> Step:
    """Favours a frame's middle, or its strip. `step` is the travel between frames, as a share of one."""
    weights, estimate = final.strategy.weights(step), final.estimate
    always = estimate.reconstruction.motion.expects_parallax

    def weigh(frame: Placed) -> Placed:
        if not (always or (frame.compared and final.marks)):
            return frame
        return frame.with_posed(
            variance_scale=weights.final(frame.posed.view, estimate, frame.posed.variance_scale)
        )

    return weigh


def stitching(final: Map, marks: Marks) -> Step:
    """Stills are bent to fit if there is parallax, levelled, and cut along seams where they still differ."""
    stills, marks.aligned = final.reconstruction, has_parallax(final.estimate)
    assert isinstance(stills, StillSet)
    views = with_flows(stills.views, (*stills.links, *stills.matches)) if marks.aligned else stills.views
    main = [keyframe.camera_number for keyframe in stills.keyframes].index(0)
    draft = Draft([LogThumbnail.of(key.thumbnail, key.view) for key in stills.keyframes], views, main)
    stitched = stitch(draft, everywhere=marks.aligned)
    joins = inspect_joins(draft, stitched.kept)
    views = (
        with_flows(stitched.views, joins.links, seams=True)
        if joins.links and marks.aligned
        else stitched.views
    )
    marks.note_moved(stitched.moved)
    marks.broken = joins.broken
    own = {
        view.index: {"view": view, "variance_scale": scale}
        for view, scale in zip(views, stitched.variance_scales, strict=True)
    }
    return lambda frame: frame.with_posed(**own[frame.entry.index])
