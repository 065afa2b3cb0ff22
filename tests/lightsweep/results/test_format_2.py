"""A fisheye pan with a rolling shutter and a halo, frozen in the formats that brought them."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.profiles.file import read_profile
from lightsweep.results import open_result

FROZEN = Path(__file__).parents[1] / "samples" / "result-2"


def test_the_profile_opens():
    profile = read_profile(FROZEN / "calibration.json")
    assert (profile.lens.fisheye, profile.lens.readout_s) == (True, (0, 0.02))
    assert profile.halo.density == pytest.approx((0.5, 0.01))


def test_the_result_opens():
    product = open_result(FROZEN)
    assert product.lens.fisheye and product.frames[2].velocity[0] > 0
    assert product.raster.read(0, product.raster.size[1])["Y"].max() > 0


def test_the_checkpoint_resumes(tmp_path):
    with closing(
        Mosaicker(
            Settings(profile=read_profile(FROZEN / "calibration.json")),
            folder=shutil.copytree(FROZEN / "keyframes", tmp_path / "pan"),
        )
    ) as pan:
        assert pan.resume() == 4
        assert pan.product().lens.fisheye
