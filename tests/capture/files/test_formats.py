import io
import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from lightsweep.capture.files import Unreadable, open_pictures, open_stills, read_picture
from lightsweep.capture.files.colour import Colour
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.packing import pack, unpack
from tests.capture.files.making import assert_same, exif, picture, pixels_of, write_video, yuv_frame

CLEAN, TEN_BITS = picture(), picture(bits=10)
P3, BT_2020 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060), (0.708, 0.292, 0.170, 0.797, 0.131, 0.046)
ADOBE = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06)


def icc(primaries):
    with_luminance = [value for at in (0, 2, 4) for value in (*primaries[at : at + 2], 1.0)]
    return imagecodecs.cms_profile("rgb", whitepoint=(0.3127, 0.329, 1), primaries=with_luminance, gamma=2.2)


def heif(pixels, **options):
    mode, stream = "RGB" if pixels.dtype == np.uint8 else "RGB;16", io.BytesIO()
    made = pillow_heif.from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
    made.save(stream, quality=-1, chroma=444, **options)
    return stream.getvalue()


def error(found, truth):
    return np.abs(found.astype(int) - truth).mean()


def test_a_heic_is_turned_once_and_keeps_its_tags(tmp_path):
    tags = exif({274: 6}, {0x829A: 0.01})
    (tmp_path / "a.HEIC").write_bytes(heif(CLEAN, exif=tags.tobytes(), icc_profile=icc(P3)))
    (frame,) = open_pictures(tmp_path)
    assert error(frame.pixels, np.rot90(CLEAN, -1)) < 1
    assert (frame.exposure.time_us, frame.primaries[:6]) == (pytest.approx(10_000), P3)


def test_a_tiled_hlg_hif_is_read_whole_at_ten_bits(tmp_path):
    codes = {"color_primaries": 9, "transfer_characteristics": 18, "matrix_coefficients": 9}
    wide = picture(size=(200, 130), bits=10)
    data = heif(wide << 6, tile_size=128, full_range_flag=1, **codes)
    assert b"grid" in data
    (tmp_path / "a.hif").write_bytes(data)
    (frame,) = open_pictures(tmp_path / "a.hif")
    assert (frame.bits, frame.transfer, frame.primaries[:6]) == (10, "hlg", BT_2020)
    assert error(frame.pixels, wide) < 1.5


def test_a_pq_avif_is_read_by_its_tags(tmp_path):
    data = imagecodecs.avif_encode(TEN_BITS, 100, bitspersample=10, primaries=9, transfer=16, speed=10)
    (tmp_path / "a.avif").write_bytes(data)
    frame = read_picture(tmp_path / "a.avif")
    assert (frame.bits, frame.transfer, frame.primaries[:6]) == (10, "pq", BT_2020)
    assert error(frame.pixels, TEN_BITS) < 1.5
    assert unpack(pack(frame)).primaries == frame.primaries


def test_an_avif_is_turned_once(tmp_path):
    Image.fromarray(CLEAN).save(tmp_path / "a.avif", quality=100, subsampling="4:4:4", exif=exif({274: 6}))
    assert error(read_picture(tmp_path / "a.avif").pixels, np.rot90(CLEAN, -1)) < 1


@pytest.mark.parametrize("container", [False, True])
@pytest.mark.parametrize(
    ("pixels", "bits"), [(CLEAN, 8), (TEN_BITS, 10), (picture(size=(301, 70), bits=16)[..., :1].copy(), 16)]
)
def test_jpeg_xl_keeps_its_depth(tmp_path, pixels, bits, container):
    data = imagecodecs.jpegxl_encode(
        pixels, lossless=True, bitspersample=bits, usecontainer=container, effort=1
    )
    (tmp_path / "a.jxl").write_bytes(data)
    (frame,) = open_pictures(tmp_path)
    assert frame.bits == bits
    assert_same([frame.pixels], [pixels])


def test_a_jpeg_repacked_as_jpeg_xl_keeps_its_tags(tmp_path):
    Image.fromarray(CLEAN).save(
        stream := io.BytesIO(), "JPEG", quality=98, exif=exif({274: 8}, {0x829A: 0.5})
    )
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg(stream.getvalue(), usecontainer=True))
    frame = read_picture(tmp_path / "a.jxl")
    assert error(frame.pixels, np.rot90(CLEAN)) < 3 and frame.exposure.time_us == 500_000


def test_an_mpo_gives_its_first_picture(tmp_path):
    first, second = (Image.fromarray(picture(index)) for index in (0, 9))
    first.save(tmp_path / "a.MPO", save_all=True, append_images=[second], quality=98)
    (pixels,) = pixels_of(tmp_path)
    assert error(pixels, CLEAN) < 3


@pytest.mark.parametrize(
    ("name", "options"), [("a.webp", {"lossless": True, "method": 0}), ("a.tif", {"compression": "tiff_lzw"})]
)
def test_pages_are_frames_in_any_order(tmp_path, name, options):
    pages = [picture(index) for index in range(9)]
    first, *rest = map(Image.fromarray, pages)
    first.save(tmp_path / name, save_all=True, append_images=rest, **options)
    assert_same(pixels_of(tmp_path / name), pages)
    stills = open_stills(tmp_path)
    assert_same([stills.read(index).pixels for index in (8, 2, 7)], [pages[8], pages[2], pages[7]])
    assert stills.read(2).name.endswith(f"{name}, page 3") and "each page" in stills.notes[0]


def test_a_tiffs_thumbnail_is_no_frame_and_each_page_has_its_own_tags(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(CLEAN[::4, ::4], subfiletype=1)
        for seconds in (100, 25):
            file.write(CLEAN, extratags=[(33434, "2I", 1, (1, seconds))])
    assert [frame.exposure.time_us for frame in open_pictures(tmp_path)] == [10_000, 40_000]


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp", "palette.png"])
def test_transparent_pixels_are_not_valid(tmp_path, name):
    opaque = CLEAN[..., 1] > 100
    image = Image.fromarray(np.dstack([CLEAN, 255 * opaque.astype(np.uint8)]))
    if name == "palette.png":
        image = image.quantize(64, dither=Image.Dither.NONE)
    image.save(tmp_path / name, lossless=True, exif=exif({274: 6}))
    frame = read_picture(tmp_path / name)
    np.testing.assert_array_equal(frame.valid, np.rot90(opaque, -1), strict=True)
    assert error(frame.pixels[frame.valid], np.rot90(CLEAN, -1)[frame.valid]) < (
        8 if "palette" in name else 0.01
    )


@pytest.mark.parametrize("alpha", [0, 255])
def test_an_even_alpha_masks_nothing(tmp_path, alpha):
    Image.fromarray(np.dstack([CLEAN, np.full_like(CLEAN[..., 0], alpha)])).save(tmp_path / "a.png")
    assert read_picture(tmp_path / "a.png").valid is None


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif", "a.webp"])
def test_primaries_come_from_an_icc_profile(tmp_path, name):
    odd = (0.7, 0.29, 0.2, 0.75, 0.14, 0.03)
    for profile, expected in ((icc(P3), P3), (icc(odd), odd), (imagecodecs.cms_profile("srgb"), None)):
        Image.fromarray(CLEAN).save(tmp_path / name, icc_profile=profile)
        found = read_picture(tmp_path / name).primaries
        assert (found and found[:6]) == (expected and pytest.approx(expected, abs=0.001))


def test_a_cameras_adobe_rgb_is_told_from_exif(tmp_path):
    Image.fromarray(CLEAN).save(tmp_path / "a.jpg", exif=exif(photo={0xA001: 0xFFFF, 0xA005: {1: "R03"}}))
    assert read_picture(tmp_path / "a.jpg").primaries[:6] == ADOBE


def test_video_names_its_primaries(tmp_path):
    path = write_video(tmp_path / "a.mkv", [yuv_frame(CLEAN)], color_primaries=9)
    assert next(iter(open_pictures(path))).primaries[:6] == BT_2020


@settings(max_examples=100, derandomize=True)
@given(st.lists(st.tuples(st.integers(128, 500), st.integers(0, 255)), max_size=8), st.integers(0, 700))
def test_a_garbled_profile_gives_finite_primaries_or_none(edits, length):
    data = bytearray(icc(P3))
    for at, value in edits:
        data[at] = value
    assert np.isfinite(Colour.of_icc(bytes(data[:length])).primaries or 0).all()


@pytest.mark.parametrize("kind", ["heic", "avif", "jxl"])
def test_a_cut_file_is_skipped_quietly(tmp_path, capfd, kind):
    encode = {"heic": heif, "avif": imagecodecs.avif_encode, "jxl": imagecodecs.jpegxl_encode}[kind]
    data = encode(CLEAN)
    (tmp_path / f"0.{kind}").write_bytes(data)
    for index, length in enumerate((14, len(data) * 2 // 3), 1):
        (tmp_path / f"{index}.{kind}").write_bytes(data[:length])
    capfd.readouterr()
    assert [isinstance(frame, Unreadable) for frame in open_pictures(tmp_path)] == [False, True, True]
    assert capfd.readouterr().err == ""


def test_a_huge_jpeg_xl_is_refused_from_its_header(tmp_path):
    size = (2 << 1) | (29_999 << 3) | (1 << 21) | (1 << 24)  # 18 bits of height, square, all else default
    (tmp_path / "a.jxl").write_bytes(b"\xff\x0a" + struct.pack("<I", size))
    with pytest.raises(BadSourceError, match="30000x30000"):
        open_pictures(tmp_path)
