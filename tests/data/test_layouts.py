"""Sets as people have them give what the same scenes give in class folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from helpers import write_raster
from PIL import Image

from scenewise import InputError, SceneDataModule
from scenewise.data.pixels.files.reading import read_raster
from scenewise.data.sets.walking import list_images


def each(scenes):
    for number, path in enumerate(sorted(scenes.glob("*/*"))):
        yield number, path.parent.name, np.asarray(Image.open(path)).transpose(2, 0, 1)


def content(root, **options):
    scene_set = SceneDataModule(root, **options).scene_set
    return sorted((s.label, s.read(scene_set.spec).image.numpy().tobytes()) for s in scene_set.scenes)


def place(number, metres=10):
    return {"crs": "EPSG:32633", "transform": rasterio.Affine(metres, 0, 5e5 + 1e3 * number, 0, -metres, 5e6)}


def picture(path, values):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(values.transpose(1, 2, 0)).save(path)


@pytest.mark.parametrize(
    ("pattern", "bands"),
    [
        ("p{0}/S2A_p{0}_{1}.tif", ["B04", "B03", "B02"]),
        ("p{0}/{1}_10m.tif", ["B04", "B03", "B02"]),
        ("LE07_{0}_SR_{1}.TIF", ["B3", "B2", "B1"]),
        ("p{0}/LC08_{0}_{1}.tif", ["B4", "B3", "B2"]),
        ("p{0}/{1}.tif", ["red", "green", "blue"]),
    ],
)
def test_a_file_a_band(scenes, pattern, bands):
    for number, name, values in each(scenes):
        for band, plane in zip([*bands, "QA_PIXEL"], values[[0, 1, 2, 0]], strict=True):
            write_raster(f"set/{name}/{pattern.format(number, band)}", plane[None], **place(number))
    assert content("set") == content(scenes)
    assert len(list_images(Path("set/forest")).scenes) == 8


def test_bands_of_mixed_resolutions_types_and_no_data():
    fine, coarse = np.arange(16, dtype="uint16").reshape(1, 4, 4), np.array([[[1, 2], [3, -9]]], "float32")
    write_raster("p/x_B8A.tif", coarse, nodata=-9, **place(0, 20))
    write_raster("p/x_B11.tif", coarse + 20, **place(0, 20))
    write_raster("p/x_B08.tif", fine, **place(0))
    raster = read_raster(Path("p"))
    assert raster.names == ("b8", "b8a", "b11") and raster.resolution == 10
    assert np.array_equal(raster.values[:2], [fine[0], coarse[0].repeat(2, 0).repeat(2, 1)])
    assert (raster.valid([0, 1]).sum(), raster.valid([0, 2]).sum()) == (12, 16)
    write_raster("p/x_B12.tif", fine, **place(1))
    with pytest.raises(InputError, match=r"x_B12\.tif: is not one band of the same ground"):
        read_raster(Path("p"))


def test_chips_with_the_names_of_bands_are_chips(scenes):
    for number, name, values in each(scenes):
        picture(f"colour/{name}/b{number}.png", values)
        write_raster(f"grey/{name}/x_b{number}.tif", values[:1], **place(number))
    assert len(content("colour")) == len(content("grey")) == 24


@pytest.mark.parametrize("table", ["metadata.csv", "metadata.jsonl", "_classes.csv"])
@pytest.mark.parametrize("divided", [False, True])
def test_labels_in_a_metadata_file(scenes, table, divided):
    header = {
        "metadata.csv": "file_name,label\n",
        "_classes.csv": "filename, Unlabeled, forest, parking, runway\n",
    }
    for number, name, values in each(scenes):
        folder = Path("set", ("train", "train", "valid", "test")[number % 4] if divided else "")
        picture(folder / f"{number}.png", values)
        marks = ", ".join(str(int(name == one)) for one in ("", "forest", "parking", "runway"))
        row = {
            "metadata.csv": f"{number}.png,{name}",
            "metadata.jsonl": json.dumps({"file_name": f"{number}.png", "label": name}),
            "_classes.csv": f"{number}.png, {marks}",
        }[table]
        before = (folder / table).read_text() if (folder / table).exists() else header.get(table, "")
        (folder / table).write_text(f"{before}{row}\n")
    assert content("set") == content(scenes)
    if divided:
        assert {s.path.parent.name for s in SceneDataModule("set").scene_set.part("val")} == {"valid"}
    else:
        assert content(f"set/{table}") == content(scenes)


def test_metadata_without_labels_leaves_the_class_folders(own_scenes, scenes):
    (own_scenes / "metadata.csv").write_text("file_name,caption\nforest/0.png,trees\n")
    assert content(own_scenes) == content(scenes)


def test_ids_without_an_extension_keep_their_zeros(scenes):
    rows = ["id,label"]
    for number, name, values in each(scenes):
        stem = "0" * (number % 3) + str(number // 3)  # 1, 01 and 001 are three scenes
        picture(f"set/images/{stem}.png", values)
        rows.append(f"{stem},{name}")
    Path("set/labels.csv").write_text("\n".join(rows))
    assert content("set/labels.csv") == content(scenes)
    shutil.copy("set/images/01.png", "set/images/01.bmp")
    with pytest.raises(InputError, match="'01' fits both"):
        content("set/labels.csv")


def test_npy_chips_in_either_order(scenes):
    for number, name, values in each(scenes):
        Path("set", name).mkdir(parents=True, exist_ok=True)
        np.save(f"set/{name}/{number}.npy", values.transpose(1, 2, 0) if number % 2 else values)
    np.save("set/labels.npy", np.arange(24))
    assert content("set") == content(scenes)
    np.save("deep.npy", np.zeros((9, 9, 103), ">f2"))
    assert read_raster(Path("deep.npy")).values.shape == (103, 9, 9)
    np.save("objects.npy", np.array([[{}, {}]]), allow_pickle=True)
    np.save("cube.npy", np.zeros((8, 8, 8)))
    for name, cause in (("objects", "pickled"), ("cube", "which axis")):
        with pytest.raises(InputError, match=cause):
            read_raster(Path(f"{name}.npy"))


def test_a_vrt_whose_bands_differ_in_type(scenes):
    for number, name, values in each(scenes):
        write_raster(f"set/{name}/{number}_colour.tif", values)
        write_raster(f"set/{name}/{number}_height.tif", values[:1] / np.float32(7))
        sources = [*(("Byte", "colour", band) for band in (1, 2, 3)), ("Float32", "height", 1)]
        bands = "".join(
            f'<VRTRasterBand dataType="{kind}" band="{at}"><SimpleSource><SourceFilename relativeToVRT="1">'
            f"{number}_{file}.tif</SourceFilename><SourceBand>{band}</SourceBand></SimpleSource></VRTRasterBand>"
            for at, (kind, file, band) in enumerate(sources, 1)
        )
        Path(f"set/{name}/{number}.vrt").write_text(
            f'<VRTDataset rasterXSize="48" rasterYSize="48">{bands}</VRTDataset>'
        )
    assert content("set", bands=[1, 2, 3]) == content(scenes)
    assert np.array_equal(read_raster(Path(f"set/{name}/{number}.vrt")).values[3], values[0] / np.float32(7))


@pytest.mark.parametrize(
    "names",
    [
        ("seg_train", "seg_test"),
        ("Training Set", "TestSet"),
        ("01-trainval", "02-holdout"),
        ("train2017", "eval"),
        ("训练集", "测试集"),
    ],
)
def test_splits_however_they_are_spelled(scenes, names):
    for number, name, values in each(scenes):
        picture(f"set/{names[number % 4 == 0]}/{name}/{number}.png", values)
        picture(f"flat/{names[number % 4 == 0]}/{number}.png", values)
    assert content("set") == content(scenes)
    assert {s.name.split("/")[0] for s in SceneDataModule("set").scene_set.part("test")} == {names[1]}
    with pytest.raises(InputError, match="are splits"):
        content("flat")


@pytest.mark.parametrize("names", [("lernen", "pruefen"), ("fold1", "fold2")])
def test_splits_of_unknown_names_are_refused(scenes, names):
    for number, name, values in each(scenes):
        picture(f"set/{names[number % 4 == 0]}/{name}/{number}.png", values)
    with pytest.raises(InputError, match="look like splits"):
        content("set")


def test_classes_that_only_sound_like_splits(own_scenes):
    (own_scenes / "runway").rename(own_scenes / "train_station")
    assert SceneDataModule(own_scenes).classes == ["forest", "parking", "train_station"]


def test_an_archive_is_to_be_unpacked(scenes):
    with pytest.raises(InputError, match=r"set\.zip: is an archive; unpack it"):
        content(shutil.make_archive("set", "zip", scenes))


@pytest.mark.parametrize(
    ("labels", "several"),
    [
        (["forest;road", "forest", "road;water"], True),
        (["\"['a', 'b']\"", "\"['a']\"", "\"['b']\""], True),
        (
            [
                "clear forest",
                "haze forest",
                "clear forest road",
                "haze water",
                "clear water road",
                "clear water",
            ],
            True,
        ),
        (["dense residential", "sparse residential", "dense forest", "sparse forest", "river"], False),
        (
            ['"Beaches, dunes, sands"', "Mixed forest", "Forest", "Sea and ocean", "Industrial/commercial"],
            False,
        ),
    ],
)
def test_cells_with_several_tags(own_scenes, labels, several):
    rows = [f"{path},{labels[k % len(labels)]}" for k, path in enumerate(own_scenes.glob("*/*"))]
    Path("m.csv").write_text("\n".join(["path,label", *rows]))
    if several:
        with pytest.raises(InputError, match=r"several tags.*`class_map`"):
            content("m.csv")
    else:
        assert len(SceneDataModule("m.csv").classes) == len(labels)


def test_what_was_passed_over_is_counted(own_scenes, capsys):
    for name in ("a.txt", "forest/b.pdf", ".DS_Store"):
        (own_scenes / name).write_text("x")
    content(own_scenes)
    said = capsys.readouterr().err
    assert (
        "3 passed over" in said and "(and 1 more) is not an image" in said and ".DS_Store is hidden" in said
    )


def test_kinds_of_space_make_one_class(own_scenes):
    (own_scenes / "runway").rename(own_scenes / "air strip")
    for number, name in enumerate(["air\xa0strip", "air  strip\u200b"]):
        (own_scenes / name).mkdir()
        (own_scenes / "air strip" / f"{number}.png").rename(own_scenes / name / "0.png")
    assert SceneDataModule(own_scenes).classes == ["air strip", "forest", "parking"]
