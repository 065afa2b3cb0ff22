"""Folders of stills and tiles, from the command line and out to other programs."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

import lightsweep
from lightsweep.capture.files.orientation import upright
from lightsweep.pictures.export import export_geometry
from lightsweep.results import open_result
from lightsweep.session.session import Session
from tests.processing.matching.slides import corners, tiles
from tests.processing.pipeline.panning import PLAIN, filmed

PLACES = corners(3, 2)


def write_tiles(folder):
    folder.mkdir()
    for number, tile in enumerate(tiles(PLACES)):
        Image.fromarray(tile.pixels[..., 0]).save(folder / f"tile{number}.png")


def write_photographs(folder, **optics):
    """The second is stored on its side, with the tag that turns it."""
    folder.mkdir()
    for number, shot in enumerate(filmed(frames=4, sweep=100, shake=8, **PLAIN | optics)[1]):
        exif = Image.Exif()
        exif[0x0112] = 6 if number == 1 else 1
        Image.fromarray(np.rot90(shot.pixels, int(number == 1))).save(
            folder / f"{number}.jpg", quality=95, exif=exif
        )


def write_heics(folder, **optics):
    """Of 10 bits."""
    folder.mkdir()
    for number, shot in enumerate(filmed(frames=4, sweep=100, shake=8, **PLAIN | optics)[1]):
        deep = shot.pixels.astype(np.uint16) * 257
        made = pillow_heif.from_bytes("RGB;16", deep.shape[1::-1], deep.tobytes())
        made.save(folder / f"{number}.heic", quality=90, enc_params={"preset": "ultrafast"})


def test_the_pages_of_an_ome_tiff_are_placed_by_their_tags(tmp_path, command):
    pages = np.array([tile.pixels[..., 0] for tile in tiles(PLACES)])
    pages[5] = 120
    planes = {"PositionX": (0.65 * PLACES[:, 0]).tolist(), "PositionY": (-0.65 * PLACES[:, 1]).tolist()}
    tifffile.imwrite(tmp_path / "scan.ome.tif", pages, metadata={"axes": "TYX", "Plane": planes})
    summary = json.loads(command("mosaic scan.ome.tif -o out --json").out)
    assert summary["frames_used"] == 6
    assert (summary["width"], summary["height"]) == pytest.approx(
        np.ptp(PLACES, axis=0) + np.array([320, 240]), abs=4
    )
    assert "one picture in each" in command("export out -o tiles.txt", 2).err


def test_registered_positions_go_to_fiji_and_come_back(tmp_path, command):
    write_tiles(tmp_path / "in")
    assert "has 8 tiles, but there are 6" in command("mosaic in -o out --grid 4x2", 2).err
    command("mosaic in -o out --grid 3x2")
    command("export out -o in/TileConfiguration.registered.txt")
    lines = (tmp_path / "in/TileConfiguration.registered.txt").read_text().splitlines()
    assert lines[:2] == ["dim = 2", "tile0.png; ; (0.000, 0.000)"]
    found = [[float(number) for number in re.findall(r"-?\d+\.\d+", line)] for line in lines[1:]]
    assert np.abs(found - (PLACES - PLACES[0])).max() < 0.3
    assert "6 of 6 used" in command("mosaic in -o again --positions in/TileConfiguration.registered.txt").out


@pytest.mark.parametrize("orientations", [[6] * 6, [1, 3, 6, 1, 2, 1]])
def test_fijis_positions_fit_the_pixels_as_they_are_stored(tmp_path, command, orientations):
    (tmp_path / "in").mkdir()
    for number, (tile, orientation) in enumerate(zip(tiles(PLACES), orientations, strict=True)):
        exif = Image.Exif()
        exif[0x0112] = orientation
        stored = upright(tile.pixels, {6: 8}.get(orientation, orientation))
        Image.fromarray(stored[..., 0]).save(tmp_path / f"in/{number}.png", exif=exif)
    command("mosaic in -o out --no-refine")
    said = command("export out -o places.txt").err
    assert "warning" not in said
    assert ("3 of the pictures" in said) == (orientations[0] == 1)
    lines = re.findall(r"(.*); ; \((.*), (.*)\)", (tmp_path / "places.txt").read_text())
    canvases = np.full((6, 2000, 2000), np.nan, np.float32)
    for canvas, (name, x, y) in zip(canvases, lines, strict=True):
        stored = cv2.imread(str(tmp_path / name), cv2.IMREAD_UNCHANGED)
        canvas[1000 + round(float(y)) :, 1000 + round(float(x)) :][: len(stored), : stored.shape[1]] = stored
    for one, other in (canvases[[0, 1]], canvases[[1, 4]], canvases[[1, 2]]):
        both = np.isfinite(one + other)
        assert np.corrcoef(one[both], other[both])[0, 1] > 0.8


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_odd_names_go_to_other_programs(tmp_path, command):
    write_tiles(tmp_path / "in")
    for number, name in enumerate(["#1.png", "caf\udce9.png", "dim.png"]):
        (tmp_path / f"in/tile{number}.png").rename(tmp_path / "in" / name)
    command("mosaic in -o out --no-refine")
    command("export out -o in/places.txt")
    names = [line.split(b";")[0] for line in (tmp_path / "in/places.txt").read_bytes().splitlines()]
    assert names[1:4] == [b"./#1.png", b"caf\xe9.png", b"./dim.png"]
    command("export out -o out.pto")
    assert b'n"in/caf\xe9.png"' in (tmp_path / "out.pto").read_bytes()


def test_saving_while_stills_load_loses_none(tmp_path, command, monkeypatch):
    write_tiles(tmp_path / "in")
    add = Session._add
    monkeypatch.setattr(Session, "_add", lambda pan, arrival: (add(pan, arrival), pan.save_now()))
    assert "6 of 6 used" in command("mosaic in -o out --no-refine").out


def test_a_set_is_made_again_from_its_keyframes(tmp_path, command):
    write_tiles(tmp_path / "in")
    command("mosaic in -o out")
    command("recover out -o again")
    first, again = (lightsweep.open_result(tmp_path / name).radiance for name in ("out", "again"))
    # These tiles end exactly on a pixel, so rounding keeps or drops the outermost one on each side.
    assert first.shape == pytest.approx(again.shape, abs=2)
    assert np.median(again) == pytest.approx(np.median(first), rel=0.01)


needs_hugin = pytest.mark.skipif(
    not (shutil.which("nona") or os.environ.get("LIGHTSWEEP_REQUIRE_RIGS")), reason="needs Hugin"
)


@needs_hugin
def test_hugin_takes_a_tile_of_another_scale_as_one_from_further_off(tmp_path, command):
    write_tiles(tmp_path / "in")
    command("mosaic in -o out --no-refine")
    product = open_result(tmp_path / "out")
    far = replace(product.frames[1], scene_from_ray=product.frames[1].scene_from_ray @ np.diag([1.2, 1.2, 1]))
    export_geometry(tmp_path / "a.pto", replace(product, frames=(product.frames[0], far)))
    found = subprocess.check_output(["pano_trafo", tmp_path / "a.pto", "1"], input=b"20 30\n").split()
    truth = product.projection.to_pixels(product.warp(far).scene_from_pixels(np.array([[20.0, 30.0]])))
    assert list(map(float, found)) == pytest.approx(truth[0], abs=0.3)


@needs_hugin
@pytest.mark.parametrize("kind", ["pinhole", "fisheye", "tiles", "heic"])
def test_hugin_draws_each_picture_where_the_mosaic_has_it(tmp_path, command, kind):
    if kind == "tiles":
        write_tiles(tmp_path / "in")
    elif kind == "heic":
        write_heics(tmp_path / "in", fov=64)
    else:
        write_photographs(tmp_path / "in", lens=kind, fov=125 if kind == "fisheye" else 64)
    command("mosaic in -o out")
    assert ("TIFF copies are in out-pictures" in command("export out -o out.pto").err) == (kind == "heic")
    checked = subprocess.run(["checkpto", "--print-lens-info", "out.pto"], cwd=tmp_path, capture_output=True)
    assert (
        f"\n{1 if kind in ('tiles', 'heic') else 2} lenses" in checked.stdout.decode()
    )  # one lies on its side
    subprocess.run(
        ["nona", "-r", "ldr", "--ignore-exposure", "-o", "layer", "out.pto"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    ours = np.log(lightsweep.open_result(tmp_path / "out").radiance.mean(-1) + 1e-3)
    layers = sorted(tmp_path.glob("layer*.tif"))
    assert len(layers) == len(list((tmp_path / "in").iterdir()))
    left, _, top, _ = map(
        int, (re.findall(r" S(\S+)", (tmp_path / "out.pto").read_text()) or ["0,0,0,0"])[0].split(",")
    )
    for path in layers:
        layer = tifffile.imread(path)
        layer = layer[top:, left:] if layer.shape[1] > ours.shape[1] else layer
        y, x = np.median(np.nonzero(layer[..., -1]), 1).astype(int) - 50
        floor = np.float32(8 / 255 * np.iinfo(layer.dtype).max)  # keeps the shadows' noise out of the log
        patch = np.log(layer[y : y + 100, x : x + 100, 0] + floor)
        scores = cv2.matchTemplate(ours[y - 4 : y + 104, x - 4 : x + 104], patch, cv2.TM_CCOEFF_NORMED)
        assert scores.max() > 0.9
        assert np.abs(np.subtract(cv2.minMaxLoc(scores)[3], 4)).max() <= 1
