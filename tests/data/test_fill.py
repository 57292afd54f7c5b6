"""Fill that a file does not declare is found; flat ground is not taken for it."""

import io

import numpy as np
import pytest
from helpers import write_raster
from PIL import Image
from scipy import ndimage

from scenewise import SceneDataModule
from scenewise.data.pixels.raster import RGB, Raster
from scenewise.data.pixels.values.fill import find_fill
from scenewise.data.sets.sample import draw_scene

GROUND = np.asarray(draw_scene("residential", 96, np.random.default_rng(0))).transpose(2, 0, 1)
Y, X = np.indices(GROUND.shape[1:])
COLLARS = {
    "side": X < 12,
    "corner": X + Y < 40,
    "turned": abs(X - 48) + abs(Y - 48) > 55,
    "outline": np.hypot(X - 48, Y - 48) > 40 + 5 * np.sin(7 * np.arctan2(Y - 48, X - 48)),
}
FIELD = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=X.shape), 6) * 15 + (48 - X) / 30


def covered(values, rule="auto", **options):
    fill = find_fill(Raster("scene", values, RGB, **options), [0, 1, 2], rule)
    return fill.covers(values)


@pytest.mark.parametrize("shape", COLLARS)
@pytest.mark.parametrize(
    ("dtype", "factor", "value"),
    [
        *(("uint8", 1, value) for value in (255, 0, 1, 128, [[[255]], [[0]], [[255]]])),
        *(("uint16", 11, value) for value in (0, 65535)),
        *(("float32", 1e-3, value) for value in (-9999, -1, 0, 9999, 3.4e38)),
        ("int16", 11, -32768),
    ],
)
def test_a_collar_of_any_one_value(shape, dtype, factor, value):
    values = np.where(COLLARS[shape], value, GROUND * float(factor)).astype(dtype)
    assert np.array_equal(covered(values), COLLARS[shape])


def test_a_collar_after_jpeg():
    file = io.BytesIO()
    ground = GROUND.repeat(3, 1).repeat(3, 2)
    collar = np.indices(ground.shape[1:])[1] < 101
    Image.fromarray(np.where(collar, 255, ground).astype("uint8").transpose(1, 2, 0)).save(
        file, "JPEG", quality=85
    )
    found = covered(np.asarray(Image.open(file)).transpose(2, 0, 1))
    assert found[collar].mean() > 0.98 and not found[:, 103:].any()


def test_a_stand_in_is_fill_anywhere_and_in_any_band():
    values = (GROUND / 1e3).astype("float32")
    values[1, 40:43, 50:60] = -9999
    assert np.array_equal(covered(values, nodata=np.nan), values[1] == -9999)


def test_a_roof_as_white_as_the_collar_stays():
    values = np.where(COLLARS["side"], 255, GROUND).astype("uint8")
    values[:, 30:60, 40:70] = 255
    assert np.array_equal(covered(values), COLLARS["side"])


FLAT_GROUND = {
    "snow": (GROUND * 0.3 + 200 + 60 * FIELD).clip(0, 255).astype("uint8"),
    "shadow": (GROUND * (1 - FIELD).clip(0, 1)).astype("uint8"),
    "water": np.where(COLLARS["side"], [[[20]], [[40]], [[60]]], GROUND).astype("uint8"),
    "all water": np.full_like(GROUND, 30),
    "roof at the edge": np.where((abs(Y - 48) < 20) & (X < 30), 255, GROUND).astype("uint8"),
    "roof in the corner": ndimage.gaussian_filter(np.where((Y < 30) & (X < 30), 300.0, GROUND), (0, 1, 1))
    .clip(0, 255)
    .astype("uint8"),
    "sea depths": np.linspace(-3000, 100, GROUND.size).reshape(GROUND.shape).astype("int16"),
}


@pytest.mark.parametrize("name", FLAT_GROUND)
def test_flat_ground_is_not_fill(name):
    assert not covered(FLAT_GROUND[name]).any()


def test_the_user_has_the_last_word():
    values = np.where(COLLARS["side"], 255, GROUND).astype("uint8")
    assert not covered(values, "none").any()
    assert covered(FLAT_GROUND["roof at the edge"], 255).sum() == 39 * 30


@pytest.mark.parametrize(("value", "tag", "word"), [(-9999, np.nan, "-9999"), (np.nan, 32768, "NaN")])
def test_fill_stays_out_of_the_statistics_and_is_named(capsys, value, tag, word):
    for k in range(8):
        values = (np.roll(GROUND, k, 1) / 1e3).astype("float32")
        write_raster(
            f"set/{k % 2}/{k}.tif", np.where(COLLARS["side"] & (k < 3), np.float32(value), values), nodata=tag
        )
    scene_set = SceneDataModule("set", val_share=0, test_share=0).scene_set
    assert min(scene_set.spec.low) > 0 and np.min(scene_set.spec.profiles) > 0
    assert f"and 2 more: undeclared fill ({word})" in capsys.readouterr().err
    assert np.array_equal(scene_set.scenes[0].read(scene_set.spec).valid[0], ~COLLARS["side"])
