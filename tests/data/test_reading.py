import os
import struct
import zlib

import numpy as np
import pytest
import rasterio
import torch
from helpers import write_raster
from PIL import Image

from scenewise import InputError
from scenewise.data.pixels.files.reading import as_raster, read_raster
from scenewise.data.pixels.spec import InputSpec
from scenewise.data.pixels.values.conversion import Reading
from scenewise.data.sets.sample import draw_scene

PICTURE = draw_scene("residential", 64, np.random.default_rng(0)).crop((0, 0, 64, 48))
RGB = np.asarray(PICTURE).transpose(2, 0, 1)
EXPECTED = torch.tensor(RGB / 255).float()
OPAQUE = np.full_like(RGB[:1], 255)


def read(path, spec=None):
    return (spec or InputSpec()).convert(read_raster(path))


def turned(path):
    exif = Image.Exif()
    exif[0x0112] = 6
    PICTURE.transpose(Image.Transpose.ROTATE_90).save(path, "JPEG", quality=98, subsampling=0, exif=exif)


def deep(path, values, **options):
    return write_raster(path, values, photometric="RGB", **options)


LOSSLESS = {
    "plain.tif": lambda p: write_raster(p, RGB),
    "tiled.tif": lambda p: write_raster(p, RGB, tiled=True, blockxsize=16, blockysize=16),
    "planar.tif": lambda p: write_raster(p, RGB, interleave="band"),
    "lzw.TIFF": lambda p: write_raster(p, RGB, compress="lzw", predictor=2),
    "big.tif": lambda p: write_raster(p, RGB, bigtiff="yes", endianness="big"),
    "untagged.tif": lambda p: write_raster(p, RGB, photometric="minisblack"),
    "bgr.tif": lambda p: write_raster(p, RGB[::-1], ["blue", "green", "red"], photometric="minisblack"),
    "alpha.tif": lambda p: write_raster(p, np.concatenate([RGB, OPAQUE])),
    "infrared.tif": lambda p: write_raster(p, np.concatenate([RGB, RGB[:1] // 64])),
    "cmyk.tif": lambda p: PICTURE.convert("CMYK").save(p),
    "16bit.tif": lambda p: deep(p, RGB.astype(np.uint16) * 257),
    "16bit.png": lambda p: write_raster(p, RGB.astype(np.uint16) * 257, driver="PNG"),
    "float.tif": lambda p: deep(p, (RGB / 255).astype(np.float32)),
    "float255.tif": lambda p: deep(p, RGB.astype(np.float64)),
    "a.png": PICTURE.save,
    "alpha.png": PICTURE.convert("RGBA").save,
    "a.bmp": PICTURE.save,
    "a.webp": lambda p: PICTURE.save(p, lossless=True),
    "a.jp2": PICTURE.save,
    "really_a_png.jpg": lambda p: PICTURE.save(p, "PNG"),
    "really_a_tiff.PNG": lambda p: PICTURE.save(p, "TIFF"),
    "лес 森 ! #?.tif": lambda p: PICTURE.save(p, "TIFF"),
}
LOSSY = {
    "progressive.JPG": lambda p: PICTURE.save(p, quality=98, subsampling=0, progressive=True),
    "cmyk.jpg": lambda p: PICTURE.convert("CMYK").save(p, quality=98),
    "turned.jpg": turned,
    "jpeg.tif": lambda p: write_raster(p, RGB, compress="jpeg", jpeg_quality=98),
    "ycbcr.tif": lambda p: write_raster(p, RGB, compress="jpeg", photometric="ycbcr", jpeg_quality=98),
    "palette.png": PICTURE.quantize(256).save,
    "palette.tif": PICTURE.quantize(256).save,
    "12bit.tif": lambda p: deep(p, RGB.astype(np.uint16) * 16, nbits=12),
}


@pytest.mark.parametrize("name", [*LOSSLESS, *LOSSY])
def test_every_format_gives_the_same_picture(tmp_path, name):
    (LOSSLESS | LOSSY)[name](tmp_path / name)
    image, valid = read(tmp_path / name)
    assert (image - EXPECTED).abs().mean() < (1e-6 if name in LOSSLESS else 0.02)
    assert valid.all()


def test_a_name_that_is_not_unicode(tmp_path):
    path = tmp_path / os.fsdecode(b"for\xeat.tif")
    try:
        PICTURE.save(path, "TIFF")
    except OSError:
        pytest.skip("this file system takes only Unicode names")
    torch.testing.assert_close(read(path).image, EXPECTED)


def test_the_digest_follows_the_pixels_not_the_format(tmp_path):
    for name in ("a.png", "plain.tif", "a.bmp", "16bit.tif"):
        LOSSLESS[name](tmp_path / name)
    png, tiff, bmp, wide = (
        read_raster(tmp_path / n).digest() for n in ("a.png", "plain.tif", "a.bmp", "16bit.tif")
    )
    assert png == tiff == bmp != wide


def test_wide_types_get_one_notice_and_a_dark_scene_stays_dark(tmp_path, capsys):
    read(deep(tmp_path / "a.tif", RGB.astype(np.uint16) * 257))
    dark = read(deep(tmp_path / "b.tif", (RGB // 16).astype(np.uint16) * 257))
    torch.testing.assert_close(dark.image, torch.tensor(RGB // 16 / 255).float())
    assert capsys.readouterr().err.count("0–65535") == 1


@pytest.mark.parametrize(
    ("dtype", "white"), [("uint16", 4095), ("uint16", 10000), ("int16", 10000), ("float32", 10000)]
)
def test_other_ranges_are_never_read_as_black(tmp_path, dtype, white):
    path = deep(tmp_path / "a.tif", (RGB / 255 * white).round().astype(dtype))
    with pytest.raises(InputError, match=rf"a\.tif.*`value_range=\[0,{white}\]"):
        read(path)
    told = InputSpec().overridden(Reading(None, [0, white]))
    torch.testing.assert_close(read(path, told).image, EXPECTED, atol=1e-3, rtol=0)
    torch.testing.assert_close(read(write_raster(tmp_path / "b.tif", RGB), told).image, EXPECTED)


HOLE = np.ones(RGB.shape[1:], dtype=bool)
HOLE[5:20, 8:30] = False
MASKED = {
    "nodata.tif": lambda p: write_raster(p, RGB * HOLE, nodata=0),
    "nan.tif": lambda p: deep(p, np.where(HOLE, RGB / 255, np.nan).astype(np.float32)),
    "lowest.tif": lambda p: deep(
        p, np.where(HOLE, RGB / 255, -3.4028234663852886e38).astype(np.float32), nodata=-3.4028234663852886e38
    ),
    "one_band.tif": lambda p: deep(
        p, np.where(HOLE | (np.arange(3) > 0)[:, None, None], RGB / 255, -9999), nodata=-9999
    ),
    "alpha.tif": lambda p: write_raster(p, np.concatenate([RGB, OPAQUE * HOLE])),
    "mask.tif": lambda p: write_raster(p, RGB, mask=HOLE),
    "alpha.png": lambda p: Image.fromarray(np.concatenate([RGB, OPAQUE * HOLE]).transpose(1, 2, 0)).save(p),
    "nodata.png": lambda p: write_raster(p, RGB * HOLE, driver="PNG", nodata=0),
}


@pytest.mark.parametrize("name", MASKED)
def test_no_data_becomes_the_mask(tmp_path, name):
    MASKED[name](tmp_path / name)
    image, valid = read(tmp_path / name)
    assert np.array_equal(valid[0], HOLE)
    torch.testing.assert_close(image, EXPECTED * valid)


def test_a_bright_pixel_that_reaches_the_no_data_value_in_one_band_is_real(tmp_path):
    values = RGB.copy()
    values[0, :4] = 255
    assert read(write_raster(tmp_path / "a.tif", values, nodata=255)).valid.all()


def test_bands_that_do_not_fit_name_both_counts_and_the_option(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.concatenate([RGB[:2], RGB[::-1]]), photometric="minisblack")
    with pytest.raises(InputError, match=r"has 5 bands but the model takes 3.*`bands`"):
        read(path)
    torch.testing.assert_close(read(path, InputSpec().overridden(Reading([5, 4, 3], None))).image, EXPECTED)
    with pytest.raises(InputError, match=r"has 5 bands, but `bands` asks for band 6"):
        read(path, InputSpec().overridden(Reading([6, 4, 3], None)))


@pytest.mark.parametrize(
    "name", ["plain.tif", "a.png", "progressive.JPG", "a.webp", "a.bmp", "a.jp2", "jpeg.tif"]
)
@pytest.mark.parametrize("kept", [0, 0.003, 0.6])
def test_a_cut_off_file_is_refused(tmp_path, name, kept):
    path = tmp_path / name
    (LOSSLESS | LOSSY)[name](path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        read_raster(path)


def test_huge_files_are_refused_from_the_header(tmp_path):
    PICTURE.save(tmp_path / "a.png")
    data = bytearray((tmp_path / "a.png").read_bytes())
    data[16:24] = struct.pack(">II", 90_000, 90_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    for name, side, count in (("a.tif", 90_000, 3), ("b.tif", 4, 600)):
        shape = {"width": side, "height": side, "count": count, "dtype": "uint8"}
        rasterio.open(tmp_path / name, "w", **shape, tiled=True, sparse_ok=True).close()
    for name, cause in (("a.png", "scenewise map"), ("a.tif", "scenewise map"), ("b.tif", "600 bands")):
        with pytest.raises(InputError, match=cause):
            read_raster(tmp_path / name)


@pytest.mark.parametrize("source", [RGB, RGB.transpose(1, 2, 0), EXPECTED, PICTURE, RGB.astype(np.int64)])
def test_arrays_in_either_order(source):
    torch.testing.assert_close(InputSpec().convert(as_raster(source, "array", 3)).image, EXPECTED)


@pytest.mark.parametrize(
    ("crs", "transform", "metres"),
    [
        ("EPSG:32633", rasterio.Affine(10, 0, 5e5, 0, -10, 5e6), 10),
        ("EPSG:2227", rasterio.Affine(1, 0, 6e6, 0, -1, 2e6), 0.3048),
        ("EPSG:4326", rasterio.Affine(1e-4, 0, 10, 0, -1e-4, 0), 11.095),
        ("EPSG:3857", rasterio.Affine(2, 0, 0, 0, -2, 8_399_738), 1.0017),  # 60° north
    ],
)
def test_ground_resolution(tmp_path, crs, transform, metres):
    path = write_raster(tmp_path / "a.tif", RGB, crs=crs, transform=transform)
    assert read_raster(path).resolution == pytest.approx(metres, rel=1e-3)


def test_real_rasters(real_data):
    folder = real_data / "rasters"
    assert read(folder / "OSBS_029.tif").valid.float().mean() > 0.99
    assert 0.6 < read(folder / "RGB.byte.tif").valid.float().mean() < 0.75
    assert read(folder / "chico_2020_91.tif").valid.all()
    deep_file = read_raster(folder / "RGBA.uint16.tif")
    assert InputSpec().overridden(Reading(None, [0, 10000])).conversion(deep_file).bands == [2, 1, 0]
    with pytest.raises(InputError, match="has 12 bands but the model takes 3"):
        read(folder / "637U_59R_1_3.tif")
