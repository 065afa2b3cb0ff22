"""No slip of the command line destroys a file, or passes for a good run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lightsweep
from tests.lightsweep.session.support import frames, indices, write_frames


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    write_frames(folder / "shots", range(8, 12))
    (folder / "strays").mkdir()
    for number in range(3):
        stray = np.random.default_rng(number).integers(0, 256, (45, 60, 3), np.uint8)
        Image.fromarray(stray).resize((240, 180)).save(folder / f"strays/stray{number}.png")
    with lightsweep.Mosaic(response="srgb") as mosaic:
        for frame in frames()[:8]:
            mosaic.add(frame.pixels)
        mosaic.save(folder / "out")
    (folder / "v.mp4").write_text("a clip")
    return folder


@pytest.fixture
def files(originals, tmp_path):
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    (tmp_path / "link.png").symlink_to("shots/frame8.png")
    return lambda: {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("live v.mp4 --record v.mp4 -o new", "is an input"),
        ("live sim --record v.mp4 -o new", "not a recording"),
        ("live sim --record out/keyframes/pan.mcap -o out", "part of the result"),
        ("live sim --record new -o new", "needed for the result"),
        ("live sim --record new -o new/inner", "needed for the result"),
        ("live sim --record new/radiance.exr -o new", "needed for the result"),
        ("render out -o out/radiance.exr", "part of the result"),
        ("render out -o shots/../out/preview.jpg", "part of the result"),
        ("fuse shots/frame8.png shots/frame9.png -o link.png", "is an input"),
        ("fuse shots -o shots/frame9.png", "is an input"),
        ("fuse shots/*.png -o shots/frame9.png", "is an input"),
        ("calibrate export v.mp4 --to ros -o v.mp4", "is an input"),
        ("mosaic out/preview.jpg -o out", "is an input"),
        ("mosaic strays --resume out -o out", "no new frame could be added to out (matches no part"),
        ("mosaic strays --resume out -o new", "no new frame"),
    ],
)
def test_even_overwrite_destroys_nothing(files, command, line, message):
    before = files()
    assert message in command(f"{line} --overwrite", 2).err
    assert files() == before
    assert not [*Path().glob("*.unfinished")]


def test_a_commands_own_earlier_output_may_be_replaced(files, command):
    for _ in range(2):
        command("render out -o out/mine.jpg --overwrite")
    command("mosaic shots -o out --calibration out/calibration.json --no-refine --overwrite")
    assert indices(Path("out")) == [0, 1, 2, 3]
    assert Path("out/mine.jpg").exists()


def test_a_result_that_is_extended_in_place_is_kept(files, command):
    radiance = Path("out/radiance.exr").read_bytes()
    assert "out-earlier" in command("mosaic shots --resume out -o out --no-refine --overwrite").out
    assert Path("out-earlier/radiance.exr").read_bytes() == radiance
    assert indices(Path("out"))[-1] == 11


def test_options_that_a_resumed_pan_ignores_are_warned_of(files, command):
    command("mosaic shots -o given --calibration out/calibration.json --no-refine")
    Path("other.json").write_text('{"noise": {"shot": 0.001, "read": 0.001}}')
    for options, warned in [
        ("", False),
        ("--calibration out/calibration.json", False),
        ("--calibration other.json", True),
        ("--response linear", True),
    ]:
        said = command(f"mosaic shots --resume given -o new --no-refine --overwrite {options}").out
        assert ("the new ones are ignored" in said) == warned, options


def test_a_run_that_placed_little_says_so_first_and_names_the_files(files, command):
    for stray in Path("strays").iterdir():
        stray.rename(f"shots/{stray.name}")
    lines = command("mosaic shots -o new --no-refine").out.splitlines()
    assert lines[0].startswith("WARNING   only 4 of 7 frames were placed")
    assert lines[2].endswith("(stray0.png, stray1.png, stray2.png)")
    assert json.loads(Path("new/mosaic.json").read_text())["warnings"][0] in lines[0]
