import shutil
from collections import Counter

import numpy as np
import pytest
from helpers import write_raster
from PIL import Image

from scenewise import InputError, SceneDataModule

EVEN = {"forest": 8, "parking": 8, "runway": 8}


def labels(*arguments, **options):
    return Counter(scene.label for scene in SceneDataModule(*arguments, **options).listing().scenes)


def test_wrappers_and_clutter_are_neither_classes_nor_scenes(scenes, tmp_path):
    root = tmp_path / "set"
    inner = shutil.copytree(scenes, root / "Set_v1" / "Images")
    shutil.copytree(scenes, root / "__MACOSX" / "Images")
    shutil.copytree(scenes / "forest", inner / ".ipynb_checkpoints")
    (inner / "notes").mkdir()
    (inner / "forest" / "loop").symlink_to(inner)
    for name in ("Thumbs.db", "._0.png", "0.png.aux.xml", "0.pgw", "README"):
        (inner / "forest" / name).write_text("x")
    for name in ("preview.png", "Set_v1/Images/forest/0.png.ovr"):
        shutil.copy(scenes / "forest" / "0.png", root / name)
    (inner / "parking" / "0.png").rename(inner / "parking" / "no_extension")
    assert labels(root) == EVEN


def test_given_splits_are_kept_and_a_missing_one_comes_out_of_train(scenes, tmp_path):
    for path in scenes.glob("*/*"):
        target = tmp_path / "set" / ("Test" if path.stem in "01" else "train") / path.parent.name / path.name
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target)
    scene_set = SceneDataModule(tmp_path / "set").scene_set
    assert {scene.path.stem for scene in scene_set.part("test")} == {"0", "1"}
    assert [len(scene_set.part(split)) for split in ("train", "val", "test")] == [15, 3, 6]


def test_a_class_called_train_is_a_class(own_scenes):
    (own_scenes / "runway").rename(own_scenes / "train")
    assert labels(own_scenes) == {"forest": 8, "parking": 8, "train": 8}


def test_case_and_outer_spaces_make_one_class(own_scenes):
    (own_scenes / "Forest ").mkdir()
    (own_scenes / "forest" / "0.png").rename(own_scenes / "Forest " / "0.png")
    assert labels(own_scenes) == EVEN


@pytest.mark.parametrize(
    ("name", "encoding", "delimiter", "top"),
    [
        ("forêt", "utf-8-sig", ",", "path,label"),
        ("forêt", "utf-16", "\t", "Path\tLabel"),
        ("forêt", "cp1252", ";", "Our chips, 2024;\r\n;\r\nPATH; Label "),
        ("forêt", "mac_roman", ",", "\r\nFile Name,Class"),
        ("лес", "cp1251", ";", "sep=;\r\npath;label"),
        ("森林", "gbk", ",", "path,label"),
    ],
)
def test_manifests_as_spreadsheets_save_them(own_scenes, name, encoding, delimiter, top):
    (own_scenes / "forest").rename(own_scenes / name)
    rows = [
        f"{path.parent.name}\\{path.name}{delimiter}{path.parent.name}" for path in own_scenes.glob("*/*")
    ]
    (own_scenes / "m.csv").write_bytes(
        "\r\n".join([top, *rows[:5], "", delimiter, *rows[5:]]).encode(encoding)
    )
    scene_set = SceneDataModule(own_scenes / "m.csv").scene_set
    assert Counter(scene.label for scene in scene_set.scenes) == {name: 8, "parking": 8, "runway": 8}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2", "no header row"),
        ("path,label\n", "lists no scenes"),
        ("path,label\nforest/0.png,", "line 2: has no label"),
        ("path,label,split\nforest/0.png,a,later", "line 2: the split is 'later'"),
        ("path,label\nelsewhere/0.png,a", "none of its files exists"),
    ],
)
def test_bad_manifests(own_scenes, text, cause):
    (own_scenes / "m.csv").write_text(text)
    with pytest.raises(InputError, match=f"m.csv.*{cause}"):
        labels(own_scenes / "m.csv")


def test_a_class_map_renames_merges_and_leaves_out(scenes, tmp_path):
    (tmp_path / "map.csv").write_bytes("From;To\r\nPARKING ;pavé\r\nrunway;pavé\r\n".encode("utf-16"))
    assert labels(scenes, class_map=tmp_path / "map.csv") == {"pavé": 16}
    (tmp_path / "map.csv").write_text("from,to\nrunway,a\nRunway,b\n")
    with pytest.raises(InputError, match="line 3"):
        labels(scenes, class_map=tmp_path / "map.csv")


def test_duplicates_with_different_labels_are_reported(own_scenes, capsys):
    Image.open(own_scenes / "forest" / "0.png").save(own_scenes / "runway" / "copy.tif")
    split = {scene.name: scene.split for scene in SceneDataModule(own_scenes).scene_set.scenes}
    assert "forest/0.png (forest) = runway/copy.tif (runway)" in capsys.readouterr().err
    assert split["forest/0.png"] == split["runway/copy.tif"]


def test_the_value_range_comes_from_training_scenes_alone(tmp_path):
    rng = np.random.default_rng(0)
    for split, top in (("train", 3000), ("test", 9000)):
        for name in ("a/0", "a/1", "b/0", "b/1"):
            values = rng.integers(-200, top, (5, 32, 32)) // (1 + (name == "a/1") * 3)
            write_raster(tmp_path / "set" / split / f"{name}.tif", values.astype(np.int16))
    scene_set = SceneDataModule(tmp_path / "set", bands=[5, 1, 2, 3]).scene_set
    assert scene_set.spec.high == pytest.approx([3000] * 4, abs=20)
    assert scene_set.spec.low == pytest.approx([-200] * 4, abs=20)
    bright, dim = (scene.read(scene_set.spec).image.mean() for scene in scene_set.part("train")[:2])
    assert (float(bright), float(dim)) == pytest.approx((0.5, 0.17), abs=0.02)  # no stretch by image


def test_the_loaders_serve_pixels_without_a_model(own_scenes):
    Image.new("RGB", (31, 70), "green").save(own_scenes / "forest" / "odd.png")
    batch = next(iter(SceneDataModule(own_scenes, val_share=0, test_share=0).train_dataloader()))
    assert batch["image"].shape == (25, 3, 224, 224)
    assert batch["label"].bincount().tolist() == [9, 8, 8]
