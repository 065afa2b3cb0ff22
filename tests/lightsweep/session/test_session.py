from contextlib import closing, contextmanager

import numpy as np
import pytest

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.settings import Settings
from lightsweep.session.session import Session
from lightsweep.session.workspace import Workspace, abandoned_workspace, new_workspace
from lightsweep.stream.errors import StreamError
from tests.lightsweep.session.support import FRAMES, ScriptedFeed, indices, manifest

KNOWN = Settings(response="srgb")


@contextmanager
def panning(out, feed, *, refines=False):
    with (
        new_workspace(out, overwrite=False, resume=None) as workspace,
        closing(Session(feed, KNOWN, workspace, refines=refines)) as pan,
    ):
        yield pan


def complete(pan):
    pan.take_frames()
    pan.settle()
    return pan.save()[0]


def test_frames_of_a_pause_stay_out_even_in_the_final_pass(tmp_path):
    feed = ScriptedFeed()
    with panning(tmp_path / "out", feed, refines=True) as pan:
        feed.script = {10: pan.toggle_pause, 12: pan.toggle_pause, 20: pan.finish}
        assert complete(pan).refined
    assert indices(tmp_path / "out") == [*range(10), *range(12, 21)]
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_restart_forgets_the_frames_and_keyframes_before_it(tmp_path):
    feed = ScriptedFeed()
    with panning(tmp_path / "out", feed) as pan:
        feed.script = {24: pan.restart}
        complete(pan)
    assert indices(tmp_path / "out") == list(range(25, FRAMES))
    assert min(path.name for path in (tmp_path / "out/keyframes").glob("frame-*")) == "frame-00000025.tif"


def test_a_save_in_mid_pan_is_replaced_by_the_last(tmp_path):
    feed, early = ScriptedFeed(), []
    with panning(tmp_path / "out", feed) as pan:
        feed.script = {8: pan.save_now, 9: lambda: early.extend(indices(tmp_path / "out")), 15: pan.finish}
        complete(pan)
    assert early == list(range(9))
    assert indices(tmp_path / "out") == list(range(16))


def test_a_mosaic_that_was_saved_outlives_a_restart(tmp_path):
    feed = ScriptedFeed()
    with panning(tmp_path / "out", feed) as pan:
        feed.script = {4: pan.save_now, 6: pan.restart, 9: pan.finish}
        complete(pan)
    assert (indices(tmp_path / "out"), indices(tmp_path / "out-2")) == ([0, 1, 2, 3, 4], [7, 8, 9])


def test_a_few_frames_left_unfused_are_no_warning(tmp_path):
    with panning(tmp_path / "out", ScriptedFeed(backlog=(12, 13))) as pan:
        product = complete(pan)
    assert indices(tmp_path / "out", "skipped")
    assert not any("outran" in warning for warning in product.warnings)


def test_an_empty_folder_that_an_interruption_left_is_no_obstacle(tmp_path):
    (tmp_path / "out.unfinished/keyframes").mkdir(parents=True)
    with new_workspace(tmp_path / "out", overwrite=False, resume=None):
        pass
    assert not any(tmp_path.iterdir())


def test_a_backlog_is_tracked_but_not_all_fused_and_both_screen_and_result_say_so(tmp_path):
    feed, shedding = ScriptedFeed(backlog=range(10, FRAMES)), []
    with panning(tmp_path / "out", feed) as pan:
        feed.script = dict.fromkeys(range(FRAMES), lambda: shedding.append(pan.snapshot().shedding))
        complete(pan)
    skipped = indices(tmp_path / "out", "skipped")
    assert len(skipped) > 5
    assert not indices(tmp_path / "out", "lost")
    assert shedding.index(True) == skipped[0] + 1
    assert any(
        f"{len(skipped)} were tracked" in warning for warning in manifest(tmp_path / "out")["warnings"]
    )


def test_interrupting_the_final_pass_keeps_the_live_mosaic(tmp_path):
    feed = ScriptedFeed()
    with panning(tmp_path / "out", feed, refines=True) as pan:
        again = feed.replay()
        feed.replay = lambda: lambda: (pair for pair in again() if pair[0] != 5 or not pan.finish())
        feed.script = {15: pan.finish}
        pan.take_frames()
        pan._mosaicker.finish()
        live = pan.product().raster.read(20, 60)["G"]
        pan.settle()
        product = pan.save()[0]
        assert np.array_equal(product.raster.read(20, 60)["G"], live)
    assert not product.refined
    assert "the final pass was interrupted" in product.warnings[-1]


def test_a_source_that_fails_leaves_its_frames_and_the_reason(tmp_path):
    def fail():
        raise StreamError("the cable broke")

    feed = ScriptedFeed()
    feed.script = {7: fail}
    with panning(tmp_path / "out", feed) as pan:
        complete(pan)
    assert indices(tmp_path / "out") == list(range(7))
    assert "the cable broke" in pan.failure


def test_a_crash_leaves_a_checkpoint_that_only_recovery_or_overwrite_may_touch(tmp_path):
    out, feed = tmp_path / "out", ScriptedFeed()
    feed.script = {3: lambda: 1 / 0}
    with pytest.raises(ZeroDivisionError), panning(out, feed) as pan:
        pan.take_frames()
    with pytest.raises(UnusableInputError, match="lightsweep recover"), panning(out, feed):
        pass
    with abandoned_workspace(tmp_path / "out.unfinished", overwrite=False) as workspace:
        assert workspace.output == out
        assert workspace.recoverable
        with pytest.raises(UnusableInputError, match="still running"), Workspace(out).claimed():
            pass


def test_a_folder_of_the_user_is_never_taken_for_a_workspace(tmp_path):
    notes = tmp_path / "out.unfinished" / "notes.txt"
    notes.parent.mkdir()
    notes.write_text("mine")
    with (
        pytest.raises(UnusableInputError, match="in the way"),
        new_workspace(tmp_path / "out", overwrite=True, resume=None),
    ):
        pass
    assert notes.read_text() == "mine"
