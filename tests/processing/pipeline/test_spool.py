"""The final pass of a stream, whose frames are kept on disk."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lightsweep.processing.model.image import Image
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.kept import KeptFrames
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.processing.pipeline.spool import Spool
from lightsweep.processing.tracking import tracker
from tests.processing.pipeline.panning import PLAIN, filmed, statuses


@given(count=st.integers(0, 200), room=st.integers(0, 30))
def test_a_spool_keeps_within_its_budget_and_spans_the_pan(tmp_path_factory, count, room):
    with closing(Spool(tmp_path_factory.getbasetemp(), room * 48)) as spool:
        for index in range(count):
            spool.add(Image(np.full((4, 4, 3), index, np.uint8), exposure=index + 1.0), index)
        kept = list(spool)
        assert spool._file.seek(0, 2) <= room * 48
    assert min(count, room // 2) <= len(kept) <= room
    assert all((image.pixels == index).all() and image.exposure == index + 1 for index, image in kept)
    if room > 8 and count:
        assert np.diff([0, *(index for index, _ in kept), count]).max() <= 1 + 4 * count / room


def refined(room, **options):
    with closing(Mosaicker(Settings(), spools=True)) as mosaicker:
        mosaicker._kept.spool._budget_bytes = room * 320 * 240 * 3
        for index, shot in enumerate(filmed(**PLAIN | options)[1]):
            mosaicker.add(shot, index)
        mosaicker.refine(None, lambda *_: None)
        return mosaicker.product()


def test_the_final_pass_fuses_every_frame_again():
    product = refined(100)
    assert product.refined and set(statuses(product)) == {"fused"}
    assert product.raster.read(100, 140)["count"].max() > 30


@pytest.mark.parametrize(("motion", "status"), [("auto", "fused"), ("planar", "lost")])
def test_frames_that_were_too_oblique_are_placed_if_the_plane_is_gone(monkeypatch, motion, status):
    with closing(Mosaicker(Settings(response="srgb", motion=motion), spools=True)) as mosaicker:
        monkeypatch.setattr(mosaicker._scheduler, "retries_unmatched", False)  # as in a live pan
        for index, shot in enumerate(filmed(**PLAIN)[1][:24]):
            monkeypatch.setattr(tracker, "_too_oblique", lambda _, index=index: 10 <= index < 13)
            mosaicker.add(shot, index)
        assert statuses(mosaicker.product())[10:13] == ["lost"] * 3
        mosaicker.refine(None, lambda *_: None)
        assert statuses(mosaicker.product())[9:14] == ["fused", *[status] * 3, "fused"]


def test_past_the_budget_counts_are_true_or_the_fuller_live_mosaic_stays():
    product = refined(8, path="sway", frames=200, sweep=20)
    held = product.findings["light"].figures["frames"] if "light" in product.findings else 200
    assert not product.refined
    assert held / 2 < product.raster.read(100, 140)["count"].max() <= held


@given(heights=st.lists(st.integers(1, 12), max_size=40), room=st.integers(0, 200))
def test_frames_of_any_size_come_back(tmp_path_factory, heights, room):
    given = [np.arange(4 * height, dtype=np.uint16).reshape(-1, 4, 1) + n for n, height in enumerate(heights)]
    with closing(Spool(tmp_path_factory.getbasetemp(), room * 96)) as spool:
        for index, pixels in enumerate(given):
            spool.add(Image(pixels, 16), index)
        kept = list(spool)
        assert spool._file.seek(0, 2) <= room * 96
    assert all(np.array_equal(image.pixels, given[index]) for index, image in kept)
    assert len(kept) == len(given) or room < 2 * len(given)


def test_a_short_file_is_decoded_once_and_gives_the_same_as_if_it_were_read_again():
    shots, reads, pictures = filmed(**PLAIN)[1][:16], [], []
    for room in 16, 5:
        with closing(Mosaicker(Settings(response="srgb"), defers=True, count=16)) as mosaicker:
            for index, shot in enumerate(shots):
                mosaicker.add(shot, index)
                mosaicker._kept.spool._budget_bytes = (
                    room * shot.pixels.nbytes
                )  # as on a disk that is nearly full
            mosaicker.refine(lambda room=room: reads.append(room) or enumerate(shots), lambda *_: None)
            pictures.append(mosaicker.product().raster.read(100, 140)["G"])
    assert set(reads) == {5}
    np.testing.assert_allclose(*pictures, rtol=1e-3)


@pytest.mark.parametrize(
    ("count", "sides", "spooled"), [(9, (8, 8), True), (10**8, (8, 8), False), (9, (1, 999), False)]
)
def test_a_file_is_spooled_only_while_it_is_known_to_be_short(tmp_path, count, sides, spooled):
    with closing(KeptFrames(tmp_path, spools=False, defers=True, count=count)) as kept:
        for index, side in enumerate(sides):
            kept.add(Image(np.zeros((side, side, 3), np.uint8)), index, wanted=True)
        assert (kept.spool is not None) == spooled
