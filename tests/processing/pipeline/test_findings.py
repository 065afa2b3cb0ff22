"""Findings travel with the estimate that they describe."""

import pytest

from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.report import Report
from lightsweep.processing.pipeline.journal import Journal
from lightsweep.processing.pipeline.publish import publish
from tests.processing.pipeline.panning import PLAIN, filmed, true_map


def test_extending_a_report_leaves_the_earlier_one_as_it_was():
    guessed, measured = Finding("assumed", "A guess."), Finding("measured", "From the pan.")
    first = Report(camera={"lens": guessed, "mask": guessed}, warnings=("one",))
    second = first.extended(camera={"lens": measured}, warnings=("two",))
    assert (second.camera, second.warnings) == ({"lens": measured, "mask": guessed}, ("one", "two"))
    assert (first.camera["lens"], first.warnings) == (guessed, ("one",))


@pytest.mark.parametrize("moved", [True, False])
def test_a_profile_and_its_findings_are_of_one_estimate(tmp_path, monkeypatch, moved):
    """Even when the newest was too like the last for the mosaic to be fused again."""
    truth, shots = filmed(**PLAIN)
    current = true_map(truth, shots, range(0, 25, 6), tmp_path).updated(lambda: None)
    later = true_map(truth, shots, [30], tmp_path).reconstruction.keyframes[0]
    monkeypatch.setattr("lightsweep.processing.pipeline.map.has_moved", lambda *_: moved)
    current = current.with_keyframe(later)
    update = current.updated(lambda: None)
    before, after = (publish(one, Journal(), (), refined=False).profile for one in (current, update))
    assert (update.compositor is not current.compositor) == moved
    assert before.lens != after.lens
    for profile in (before, after):
        assert profile.findings["lens"].figures["focal_px"] == profile.lens.focal_px
