"""Pixel values mean what the file says they mean."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import torch
from helpers import TINY, read_csv, write_raster

import scenewise
from scenewise import InputError, SceneDataModule
from scenewise.data.pixels.files.reading import read_raster
from scenewise.data.pixels.values.conversion import Reading
from scenewise.data.sets.sample import draw_scene
from scenewise.data.sets.scenes import Scene
from scenewise.data.sets.survey import survey

CLASSES = ("forest", "parking", "runway")
OLD, SHIFTED = {"scales": [1e-4] * 4, "offsets": [0] * 4}, {"scales": [1e-4] * 4, "offsets": [-0.1] * 4}


def counts(name, number):
    """Red, green, blue and infrared as reflectance × 10,000."""
    picture = np.asarray(draw_scene(name, 32, np.random.default_rng([7, number]))).transpose(2, 0, 1)
    return (picture[[0, 1, 2, 1]] * np.array([11, 11, 8, 30])[:, None, None]).astype("uint16")


def write_set(root, convert=lambda values: values, numbers=range(6), **options):
    paths = [
        write_raster(f"{root}/{name}/{k}.tif", convert(counts(name, k)), photometric="minisblack", **options)
        for name in CLASSES
        for k in numbers
    ]
    return [Scene(path, path.name) for path in paths]


def fitted(root="train", convert=lambda values: values, reading=None, **options):
    write_set(root, convert, **options)
    return SceneDataModule(root, val_share=0, test_share=0, **(reading or {})).scene_set.spec


def assert_same_pixels(spec, scenes, expected_spec, expected):
    for one, other in zip(scenes, expected, strict=True):
        torch.testing.assert_close(one.read(spec).image, other.read(expected_spec).image, atol=1e-4, rtol=0)


@pytest.mark.parametrize("trained", [OLD, SHIFTED, {}], ids=["old", "shifted", "untagged"])
@pytest.mark.parametrize("stretch", [None, [0, 5000]])
def test_a_declared_offset_is_applied(trained, stretch):
    spec = fitted(convert=lambda values: values + 1000 * (trained is SHIFTED), tags=trained)
    spec = spec.overridden(Reading(value_range=stretch))
    new = write_set("new", lambda values: values + 1000, tags=SHIFTED)
    assert_same_pixels(spec, new, spec, write_set("old", tags=OLD))


def test_an_offset_that_training_held_undeclared_is_left_in(capsys):
    spec = fitted(convert=lambda values: values + 1000)
    tagged = write_set("new", lambda values: values + 1000, tags=SHIFTED)
    assert_same_pixels(spec, tagged, spec, write_set("same", lambda values: values + 1000))
    assert "`offset=-1000`" in capsys.readouterr().err


def test_tagged_counts_are_reflectance():
    floats = fitted(convert=lambda values: (values / 1e4).astype("float32"))
    new = write_set("new", lambda values: values + 1000, tags=SHIFTED)
    assert_same_pixels(
        floats, new, floats, write_set("same", lambda values: (values / 1e4).astype("float32"))
    )


def test_a_set_from_both_sides_of_the_shift_is_stretched_as_one():
    write_set("mixed", lambda values: values + 1000, range(3), tags=SHIFTED)
    write_set("mixed", numbers=range(3, 6), tags=OLD)
    mixed = SceneDataModule("mixed", val_share=0, test_share=0).scene_set.spec
    assert mixed.high == pytest.approx(fitted(tags=OLD).high)


def test_format_1_ignores_tags_and_says_so(capsys):
    spec = replace(fitted(), reads_tags=False, profiles=())
    tagged = write_set("new", lambda values: values + 1000, tags=SHIFTED)
    assert_same_pixels(spec, tagged, spec, write_set("same", lambda values: values + 1000))
    assert "`offset=-1000`" in capsys.readouterr().err
    assert not scenewise.load(Path(__file__).parents[1] / "stored" / "frozen.ckpt").spec.reads_tags


def test_tags_are_part_of_the_caches_key(cli):
    write_set("train", tags=OLD)
    cli("fit", *TINY, "--data.root=train", "--run_dir=run")
    write_set("new", tags=SHIFTED)  # the same numbers, which now mean other values
    for name in ("train", "new"):
        cli("embed", "--ckpt_path=run/best.ckpt", "--input", name, "--out", f"{name}.npz")
    assert not np.allclose(np.load("train.npz")["features"], np.load("new.npz")["features"], atol=1e-3)


def test_the_advice_for_another_unit_gives_the_same_labels(cli):
    write_set("train")
    write_set("floats", lambda values: (values / 1e4).astype("float32"))
    cli("fit", *TINY, "--data.root=train", "--run_dir=run")
    predict = ["predict", "--ckpt_path=run/best.ckpt"]
    assert "--data.scale 10000" in cli(*predict, "--input=floats", "--out=b.csv", status=2).err
    cli(*predict, "--input=train", "--out=a.csv")
    assert not cli(*predict, "--input=floats", "--out=b.csv", "--data.scale=10000").err
    assert [row["label"] for row in read_csv("a.csv")] == [row["label"] for row in read_csv("b.csv")]
    for command in (
        ["test", "--data.root=floats"],
        ["adapt", "--target=floats"],
        ["map", "--input=floats/forest/0.tif", "--out=m.tif"],
    ):
        assert "--data.scale 10000" in cli(*command, "--ckpt_path=run/best.ckpt", status=2).err


def with_glints(values):
    values[:, :3, :3] = 60000
    return values


@pytest.mark.parametrize("training", [lambda values: values, with_glints])
@pytest.mark.parametrize(
    ("change", "advice", "mend"),
    [
        (lambda values: values + 1000, "`offset=-1000`", Reading(offset=-1000)),
        (lambda values: values * 4, "`scale=0.25`", Reading(scale=0.25)),
        (lambda values: values / 1e4, "`scale=10000`", Reading(scale=1e4)),
        (
            lambda values: (values + 2000) / 0.275,
            "`scale=0.275` and `offset=-2000`",
            Reading(scale=0.275, offset=-2000),
        ),
    ],
)
def test_undeclared_changes_are_named_with_their_remedy(capsys, training, change, advice, mend):
    spec, others = fitted(convert=training), write_set("other", change, range(6, 9))
    try:
        said = " ".join(survey(others, spec).failures)
    except InputError as error:
        said = str(error)
    assert advice in said + capsys.readouterr().err
    plain = write_set("plain", numbers=range(6, 9))
    assert_same_pixels(spec.overridden(mend), others, spec, plain)
    assert (
        not survey(plain + others[:0], spec).failures and not survey(others, spec.overridden(mend)).failures
    )
    assert not capsys.readouterr().err


def test_one_shifted_delivery_among_sound_ones(capsys):
    survey(write_set("old") + write_set("new", lambda values: values + 1000), fitted())
    assert re.search(r"new.* and 17 more: .*`offset=-1000`", capsys.readouterr().err)


def test_a_stretch_that_leaves_nothing_is_refused():
    with pytest.raises(InputError, match="black or white"):
        fitted(reading={"value_range": [0, 1]})


def test_training_files_in_two_units_are_named(capsys):
    write_set("train", lambda values: (values / 1e4).astype("float32"), range(6, 9))
    fitted(convert=lambda values: values.astype("float32"))
    assert "two units" in capsys.readouterr().err


BGRN, RGBN = ["blue", "green", "red", "undefined"], ["red", "green", "blue", "undefined"]


def swapped(values):
    return values[[2, 1, 0, 3]]


@pytest.mark.parametrize("bands", [None, [3, 2, 1], [4, 3, 2]])
@pytest.mark.parametrize(
    ("trained", "given"),
    [
        ({"colours": BGRN}, {"colours": RGBN}),
        (
            {"tags": {"descriptions": ["B02", "B03", "B04", "B08"]}},
            {"tags": {"descriptions": ["b4", "B3", "SR_B2", "B8"]}},
        ),
        ({"colours": BGRN}, {"tags": {"descriptions": ["Red", "Green", "Blue", "NIR"]}}),
    ],
    ids=["tags", "names", "tags and names"],
)
def test_bands_are_matched_by_tag_or_name(bands, trained, given):
    spec = fitted(convert=swapped, reading={"bands": bands}, **trained)
    assert_same_pixels(spec, write_set("given", **given), spec, write_set("same", swapped, **trained))


@pytest.mark.parametrize(("trained", "given"), [(BGRN, None), (None, BGRN)])
def test_with_tags_on_one_side_the_order_of_the_files_holds(trained, given):
    spec = fitted(convert=swapped, colours=trained)
    assert_same_pixels(
        spec, write_set("given", swapped, colours=given), spec, write_set("same", swapped, colours=trained)
    )


def test_a_missing_named_band_is_refused():
    spec = fitted(tags={"descriptions": ["B4", "B3", "B2", "B8"]})
    (scene, *_) = write_set("given", tags={"descriptions": ["B4", "B3", "B2", "B11"]})
    with pytest.raises(InputError, match="also needs b8"):
        scene.read(spec)


def test_unmatched_bands_that_look_different_get_their_order(capsys):
    spec = fitted()
    survey(write_set("given", lambda values: values[[3, 0, 1, 2]], range(6, 9)), spec)
    assert "`bands=[2,3,4,1]`" in capsys.readouterr().err


@pytest.mark.parametrize(("across", "down"), [(1, -1), (-1, 1), (-1, -1)])
def test_a_scene_is_seen_with_north_at_the_top(across, down):
    spec, values = fitted(), counts("runway", 0)
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10 * across, 0, 5e5, 0, -10 * down, 5e6)}
    path = write_raster("turned.tif", values[:, ::down, ::across], **place)
    assert torch.equal(
        spec.convert(read_raster(path)).image, Scene(Path("train/runway/0.tif"), "").read(spec).image
    )
