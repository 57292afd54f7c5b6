"""Repair, the benchmark's choices and the review of labels, as a user meets them."""

import shutil
from pathlib import Path

import pytest
import torch
from helpers import QUIET, TINY, read_csv
from PIL import Image

import scenewise
from scenewise.corruptions.suites import Corruption
from scenewise.data.sets.sample import write_samples
from scenewise.data.sets.scenes import Scene
from scenewise.support.errors import InputError

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def files():
    """A sound scene, and copies with impulses of any value and with a black box."""
    write_samples(Path("drawn"), per_class=2, size=96)
    model, source = scenewise.load(STORED / "frozen.ckpt"), sorted(Path("drawn/river").iterdir())[0]
    pixels = Scene(source, "", "").read(model.spec)
    Path("in").mkdir()
    for kind in ("clean", "impulses", "occlusion"):
        values = (Corruption(kind, 3)(pixels, "a").image * 255).round().byte()
        Image.fromarray(values.permute(1, 2, 0).numpy()).save(f"in/{kind}.png")
    return "in"


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("frozen_repair_2", {}, ["", "impulses", "flat_area"]),
        ("frozen_repair_2", {"repair": False}, ["", "", ""]),
        ("frozen", {}, ["", "", "flat_area"]),
        ("bovw", {}, ["", "", "flat_area"]),
        ("adapted_kernel", {}, ["", "", "flat_area"]),
    ],
)
def test_predict_says_what_the_checkpoints_own_repair_found(files, name, options, expected):
    for _ in ("computed", "from the cache"):
        rows = scenewise.predict(STORED / f"{name}.ckpt", files, **options)
        assert [row["damage"].split(";")[0] for row in rows] == expected and list(rows[0])[-1] == "damage"


def test_a_repair_from_the_future_is_refused():
    content = torch.load(STORED / "frozen_repair_2.ckpt", weights_only=True)
    content["scenewise"]["repair_version"] = 99
    torch.save(content, "new.ckpt")
    with pytest.raises(InputError, match="upgrade scenewise"):
        scenewise.load("new.ckpt")


def test_kinds_and_levels_can_be_chosen(cli, frozen_run):
    cli("benchmark", frozen_run / "best.ckpt", "--kinds=[striping,wavelet]", "--levels=[5,1]", "--run_dir=b")
    rows = read_csv("b/benchmark.csv")
    assert [row["corruption"] + row["level"] for row in rows[1:]] == [
        "striping1",
        "striping5",
        "wavelet1",
        "wavelet5",
    ]
    assert all(
        float(row["accuracy_low"]) <= float(row["accuracy"]) <= float(row["accuracy_high"]) for row in rows
    )
    assert "striping" in cli("benchmark", frozen_run / "best.ckpt", "--kinds=[stripping]", status=2).err
    assert "--levels" in cli("benchmark", frozen_run / "best.ckpt", "--levels=[6]", status=2).err


def test_a_users_function_is_run_anew_each_time_and_checked(frozen_run):
    model = scenewise.load(frozen_run / "best.ckpt")

    def accuracies(function):
        return [row["accuracy"] for row in scenewise.benchmark(model, kinds=[function], levels=[2])]

    clean, unchanged = accuracies(lambda image, level, generator: image)
    blank = accuracies(lambda image, level, generator: image * 0 + level / 4)[1]
    assert clean == unchanged > blank == pytest.approx(1 / len(model.classes))
    for wrong in (lambda x, *_: x[0], lambda x, *_: x * 255, lambda x, *_: x / 0 * 0, lambda *_: None):
        with pytest.raises(InputError, match="the noise function"):
            accuracies(wrong)


def test_a_wrong_label_is_listed_shown_and_left_out_on_request(cli):
    write_samples(Path("drawn"), per_class=14, size=32)
    for name in ("forest", "parking"):
        shutil.copytree(f"drawn/{name}", f"set/{name}")
    sorted(Path("set/forest").iterdir())[0].rename("set/parking/stray.png")
    options = [
        "--config=frozen",
        *TINY,
        "--data.root=set",
        "--data.test_share=0",
        "--data.val_share=0",
        QUIET,
    ]
    for run, flags, trained_on in (("kept", [], 28), ("dropped", ["--drop_suspects"], 27)):
        assert "review.csv" in cli("fit", *options, *flags, "--run_dir", run).out
        rows = read_csv(f"{run}/review.csv")
        assert [list(row.values())[:3] for row in rows] == [["parking/stray.png", "parking", "forest"]]
        assert "looks like <b>forest</b>" in Path(run, "report.html").read_text()
        assert len(scenewise.load(f"{run}/best.ckpt").head.support) == trained_on
    assert (
        "--drop_suspects" in cli("fit", "--config=bovw", "--data.root=set", "--drop_suspects", status=2).err
    )
