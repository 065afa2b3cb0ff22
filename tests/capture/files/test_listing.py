import os
import subprocess
import sys
import threading

import pytest
from PIL import Image, PngImagePlugin

from lightsweep.capture.files import open_pictures, open_stills, read_picture
from lightsweep.stream.errors import BadSourceError
from tests.capture.files.making import assert_same, exif, picture, pixels_of, write_folder, write_png

CLEAN = [picture(index) for index in range(12)]


@pytest.mark.parametrize("name", ["frame{}.png", "IMG_{:04}.PNG", "kép 画像 {}.Png", "[take 2] {}.png"])
def test_a_folder_is_read_in_natural_order(tmp_path, name):
    write_folder(tmp_path / "größe [1]", CLEAN, name)
    pictures = open_pictures(tmp_path / "größe [1]")
    assert (pictures.count, pictures.rate_hz, pictures.notes) == (12, 30, ())
    assert [frame.sequence for frame in pictures] == list(range(12))
    assert_same([frame.pixels for frame in pictures], CLEAN)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_need_not_be_utf8(tmp_path):
    write_folder(tmp_path, CLEAN, os.fsdecode(b"caf\xe9{}.png"))
    assert_same(pixels_of(tmp_path), CLEAN)


def test_globs_and_what_a_shell_makes_of_them_equal_the_folder(tmp_path):
    write_folder(tmp_path, CLEAN)
    (tmp_path / "notes.txt").write_text("windy")
    assert_same(pixels_of(f"{tmp_path}/*.png"), CLEAN)
    assert_same(pixels_of(f"{tmp_path}/**/frame*"), CLEAN)
    assert_same(pixels_of(sorted(tmp_path.iterdir())), CLEAN)


def test_a_list_keeps_its_own_order(tmp_path):
    paths, order = write_folder(tmp_path, CLEAN), [3, 11, 0, 2]
    stills = open_stills([paths[at] for at in order])
    assert stills.paths == tuple(paths[at] for at in order)
    assert_same([stills.read(at).pixels for at in range(4)], [CLEAN[at] for at in order])


def test_litter_and_earlier_outputs_are_not_frames(tmp_path):
    write_folder(tmp_path, CLEAN)
    for litter in ("._frame0.png", ".DS_Store", "Thumbs.db", "notes.txt", "mosaic.json", "radiance.exr"):
        (tmp_path / litter).write_bytes(b"\0\5\x16\7")
    write_folder(tmp_path / "keyframes", CLEAN[:2])
    output, text = Image.fromarray(picture(size=(200, 50))), PngImagePlugin.PngInfo()
    text.add_text("Software", "Lightsweep")
    output.save(tmp_path / "preview.jpg")
    output.save(tmp_path / "fused.png", pnginfo=text)
    for name in ("render.jpg", "render.tif"):
        output.save(tmp_path / name, exif=exif({305: "Lightsweep"}))
    for source in (tmp_path, f"{tmp_path}/**/*"):
        assert_same(pixels_of(source), CLEAN)
    assert "ignored earlier output: fused.png and 2 more" in open_pictures(tmp_path).notes
    assert read_picture(tmp_path / "render.jpg").pixels.shape == (50, 200, 3)


def test_stills_of_unequal_size_are_passed_on(tmp_path):
    mixed = [picture(), picture(size=(51, 77))]
    write_folder(tmp_path, mixed)
    assert_same(pixels_of(tmp_path), mixed)


@pytest.mark.parametrize(
    ("files", "source", "cause"),
    [
        ([], "absent", "does not exist"),
        ([], ".", "holds no pictures"),
        ([], "*.png", "no file matches"),
        (["pan.MP4"], ".", "name one video"),
        (["mosaic.json", "preview.jpg"], ".", "holds a result"),
        (["radiance.exr"], "radiance.exr", "holds radiance"),
        (["a.png", "b.png"], ".", "not a picture"),
        (["a.heic"], ".", "not a picture"),
        (["notes.txt"], "notes.txt", "name a video or a folder"),
    ],
)
def test_unusable_input_names_its_cause(tmp_path, files, source, cause):
    for name in files:
        (tmp_path / name).write_text("some words\n" * 400)
    with pytest.raises(BadSourceError, match=cause):
        open_pictures(tmp_path / source)


def test_leaving_early_leaves_no_thread(tmp_path):
    write_folder(tmp_path, CLEAN)
    before = set(threading.enumerate())
    frames = iter(open_pictures(tmp_path))
    next(frames)
    assert set(threading.enumerate()) - before
    frames.close()
    assert not set(threading.enumerate()) - before


def test_stills_import_no_video_library(tmp_path):
    code = (
        "import sys, capture.files as files; list(files.open_pictures(sys.argv[1]));"
        "print({'av', 'numba'} & {*sys.modules})"
    )
    command = [sys.executable, "-c", code, write_png(tmp_path / "a.png", CLEAN[0])]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "set()"
