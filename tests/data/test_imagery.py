"""Folders and HTTP addresses as one raster."""

import numpy as np
import pytest
import rasterio
from ground import CRS, GRID, raster, serving
from helpers import write_raster
from rasterio.warp import calculate_default_transform, reproject
from rasterio.windows import Window

from scenewise.data.pixels.files.geotiffs import read_dataset
from scenewise.data.pixels.imagery.opening import open_imagery
from scenewise.data.pixels.imagery.source import RasterSource, open_source
from scenewise.data.pixels.values.conversion import Reading
from scenewise.support.errors import InputError

VALUES = np.random.default_rng(0).integers(1, 250, (4, 40, 60), dtype=np.uint8)
COLOURS = ["red", "green", "blue"]


def read(path, apart=()):
    with open_imagery(path, apart) as dataset:
        found = read_dataset(dataset, str(path))
        return found, found.valid(list(range(dataset.count))), dataset.transform


def test_band_files_stack_whatever_their_resolution_type_and_nodata(tmp_path, capsys):
    blue, swir = VALUES[:1].astype("uint16") * 40, VALUES[1:2, :20, :30].astype("int16")
    height = VALUES[2:3].astype("float32") / 7
    swir[0, 0, 0], height[0, 9, 9] = -9999, -1
    raster(tmp_path / "T32_B11_20m.tif", swir, size=2, nodata=-9999)
    raster(tmp_path / "T32_B02_10m.tif", blue)
    raster(tmp_path / "T32_B02_20m.tif", blue[:, ::2, ::2], size=2)
    raster(tmp_path / "T32_SCL_20m.tif", VALUES[3:, :20, :30], size=2)
    raster(tmp_path / "height.tif", height, nodata=-1)
    found, valid, transform = read(tmp_path)
    assert transform == GRID and found.names == ("b2", "b11", "")
    assert found.dtypes == ("uint16", "int16", "float32")
    assert np.array_equal(found.values, np.concatenate([blue, swir.repeat(2, 1).repeat(2, 2), height]))
    assert np.argwhere(~valid).tolist() == [[0, 0], [0, 1], [1, 0], [1, 1], [9, 9]]
    assert "T32_SCL_20m.tif (is no band)" in capsys.readouterr().err


def test_files_stack_in_the_order_of_their_numbers(tmp_path):
    for band, number in enumerate((1, 2, 10)):
        raster(tmp_path / f"layer{number}.tif", VALUES[band : band + 1])
    assert np.array_equal(read(tmp_path)[0].values, VALUES[:3])


def test_tiles_join_without_a_seam_and_a_missing_tile_is_nodata(tmp_path):
    raster(tmp_path / "a.tif", VALUES[:3, :20, :33], colours=COLOURS)
    raster(
        tmp_path / "b.tif", VALUES[2::-1, :20, 30:], left=30, colours=COLOURS[::-1], photometric="minisblack"
    )
    raster(tmp_path / "deeper" / "c.tif", VALUES[:3, 20:, :30], top=20.2, colours=COLOURS)
    found, valid, transform = read(tmp_path)
    assert transform == GRID and found.colours == tuple(COLOURS)
    assert valid[:20].all() and valid[:40, :30].all() and not valid[20:, 30:].any()
    assert np.array_equal(found.values[:, :40] * valid[:40], VALUES[:3] * valid[:40])


@pytest.mark.parametrize("kind", ["nodata", "alpha", "mask"])
def test_a_tiles_collar_does_not_cover_its_neighbour(tmp_path, kind):
    for name, left in (("a", 0), ("b", 20)):
        values, real = VALUES[:3, :, left : left + 40].copy(), np.ones((40, 40), dtype=bool)
        real[:, :10] = not left
        values *= real
        if kind == "alpha":
            values = np.concatenate([values, 255 * real[None].astype("uint8")])
        options = {"nodata": {"nodata": 0}, "alpha": {"colours": [*COLOURS, "alpha"]}, "mask": {"mask": real}}
        raster(tmp_path / f"{name}.tif", values, left=left, **options[kind])
    found, valid, _ = read(tmp_path)
    assert valid.all() and np.array_equal(found.values, VALUES[:3])


def test_tiles_of_band_files_with_two_offsets_come_out_in_one_unit(tmp_path):
    for tile, left, shift in (("old", 0, 0), ("new", 30, 1000)):
        for band, name in enumerate(("B04", "B08")):
            values = VALUES[band : band + 1, :, left : left + 30].astype("uint16") + shift
            with rasterio.open(
                raster(tmp_path / tile / f"{name}.tif", values, left=left, nodata=0), "r+"
            ) as file:
                file.scales, file.offsets = [1e-4], [-shift * 1e-4]
    found, valid, _ = read(tmp_path)
    scale, offset = found.units[0]
    assert valid.all() and np.allclose(found.values * scale + offset, VALUES[:2] * 1e-4, atol=1e-6)


def test_tiles_in_another_crs_or_south_up_are_warped(tmp_path):
    ramp = np.broadcast_to(np.arange(1, 41, dtype="uint8")[:, None] * 5, (1, 40, 60)).copy()
    raster(tmp_path / "a.tif", ramp[..., :20])
    raster(tmp_path / "b.tif", ramp[:, ::-1, 20:40], transform=GRID * rasterio.Affine(1, 0, 20, 0, -1, 40))
    transform, width, height = calculate_default_transform(
        CRS, "EPSG:3857", 20, 40, 500_400, 5_499_600, 500_600, 5_500_000
    )
    far = np.zeros((1, height, width), dtype="uint8")
    own = {"src_transform": GRID * rasterio.Affine.translation(40, 0), "src_crs": CRS}
    reproject(ramp[..., 40:].copy(), far, **own, dst_transform=transform, dst_crs="EPSG:3857")
    write_raster(tmp_path / "c.tif", far, crs="EPSG:3857", transform=transform)
    found, valid, transform = read(tmp_path)
    top = round((transform.f - GRID.f) / 10)
    values = found.values[:, top : top + 40, :60].astype(int)
    assert np.array_equal(values[..., :40], ramp[..., :40]) and valid[top + 1 : top + 39, :59].all()
    assert np.abs(values - ramp)[:, 1:39, 41:59].max() <= 5


def test_labels_and_maps_in_the_folder_are_no_bands(tmp_path):
    raster(tmp_path / "image.tif", VALUES[:3])
    with rasterio.open(raster(tmp_path / "map.tif", VALUES[:2]), "r+") as file:
        file.update_tags(classes="[]")
    assert len(read(tmp_path, [raster(tmp_path / "train.tif", VALUES[:1])])[0].values) == 3


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (VALUES[:1].astype("uint16"), "do not have the same bands"),
        (VALUES[:3].astype("float32") / 10_000, "different units"),
        (None, "b.tif: is cut off"),
    ],
)
def test_tiles_that_cannot_be_joined_are_refused(tmp_path, second, cause):
    raster(tmp_path / "a.tif", VALUES[:3].astype("uint16"))
    (tmp_path / "b.tif").write_bytes(b"II*\0") if second is None else raster(
        tmp_path / "b.tif", second, left=60
    )
    with pytest.raises(InputError, match=cause):
        read(tmp_path)


def test_pictures_without_a_place_stack_but_do_not_join(tmp_path):
    write_raster(tmp_path / "bands" / "red.tif", VALUES[:1])
    write_raster(tmp_path / "bands" / "nir.tif", VALUES[1:2, ::2, ::2])
    found, _, transform = read(tmp_path / "bands")
    assert transform.is_identity and np.array_equal(found.values[:, ::2, ::2], VALUES[:2, ::2, ::2])
    for name in "ab":
        write_raster(tmp_path / "chips" / f"{name}.tif", VALUES[:3])
    with pytest.raises(InputError, match="not georeferenced, so they cannot be joined"):
        read(tmp_path / "chips")


@pytest.fixture
def server(tmp_path):
    values = np.random.default_rng(0).integers(1, 250, (3, 1024, 1024), dtype=np.uint8)
    with serving(raster(tmp_path / "image.tif", values, tiled=True)) as http:
        http.values = values
        yield http


def test_an_address_is_read_by_ranges(server):
    with open_imagery(server.address) as dataset:
        assert np.array_equal(
            dataset.read(window=Window(300, 300, 50, 50)), server.values[:, 300:350, 300:350]
        )
    assert server.sent < server.values.size / 8


@pytest.mark.parametrize("fault", ["error", "cut"])
def test_a_server_that_fails_midway_is_named_without_the_key(server, fault):
    with open_imagery(address := f"{server.address}?key=secret") as dataset:
        server.fault = fault
        with pytest.raises(InputError, match=r"image\.tif: the server stopped") as refusal:
            RasterSource(dataset, (address, ()), Reading())
    assert "secret" not in str(refusal.value)
    server.fault = None
    with open_source(address, Reading()) as source:
        assert source.overview.valid.all()


def test_a_wrong_address_and_a_server_without_ranges_name_the_cause(server):
    with pytest.raises(InputError, match="404"):
        read(server.address.replace("image", "other"))
    server.ranges = False
    with pytest.raises(InputError, match=r"(?i)range"):
        read(server.address)
