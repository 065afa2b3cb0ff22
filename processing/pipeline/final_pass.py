"""The final pass: the keyframes solved finely, and every frame placed again and fused without ghosts."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import TypeAlias

import numpy as np

from lightsweep.processing.model.camera import PosedImage
from lightsweep.processing.model.failure import NO_MATCH
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.optimisation.optimiser import FINAL, STAGES
from lightsweep.processing.pipeline import intake
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.runtime.serial_executor import map_ahead
from lightsweep.processing.tracking.refinement import Refined, Refiner

Progress: TypeAlias = Callable[[str, int, int], None]
"""Is told the stage, the steps done and their total."""


def final_pass(
    live: Map, journal: Journal, images: Iterable[tuple[int, Image]] | None, progress: Progress
) -> tuple[Map, list[Entry]]:
    """The new map, and a new entry for each frame that it changes.

    Keyframes stand in for what `images` lacks.
    """
    settings, keyframes = live.optimiser.settings, len(live.reconstruction.keyframes)
    estimate = live.optimised(FINAL, _ticker(progress, "solving", keyframes - 1 + STAGES))
    final, reconstruction = Map.blank(live.optimiser, estimate, live.spill_folder), estimate.reconstruction
    numbers = {view.index: number for number, view in enumerate(reconstruction.views)}
    refiner = Refiner(estimate, final.spacing, steady=settings.kind.steady)
    weights = final.weights if images is None else final.strategy.weights(_frame_step(reconstruction))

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
        scale = weights.final(refined.view, estimate, refined.comparison if votes else None)
        entry = Entry(index, "fused", view=reconstruction.relative(refined.view, refined.nearest))
        return entry, PosedImage(image.pixels, refined.view, scale)

    readable = len(journal.entries) - journal.counts["unreadable"]
    entries, tick = [], _ticker(progress, "fusing", keyframes if images is None else readable)
    for ready in map_ahead(prepare, _frames(images or (), journal, reconstruction)):
        if ready:
            entry, posed = ready
            (final.compositor.add_keyframe if entry.index in numbers else final.compositor.fusion.add)(posed)
            entries.append(entry)
            final.fused.add(entry.index)
        tick()
    return final, entries + journal.left_out_of(final.fused)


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


def _ticker(progress: Progress, stage: str, total: int) -> Callable[[], None]:
    done = count(1)
    progress(stage, 0, total)
    return lambda: progress(stage, min(next(done), total), total)
