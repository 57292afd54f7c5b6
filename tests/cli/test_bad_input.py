import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import QUIET, TINY, read_csv, read_metrics, write_raster


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fitt"], "Did you mean 'fit'"),
        (["fit"], "--data.root"),
        (["fit", "--data.root=nowhere"], "nowhere: no such file or folder"),
        (["fit", "--data.root=empty"], "empty: holds no images"),
        (["fit", "--data.root=one"], "only one class"),
        (["fit", "--data.root=one/forest"], "no class folders"),
        (["fit", "--config=dsfatm"], "Did you mean 'dsfatn'"),
        (["fit", "--config=gone.yaml"], "gone.yaml: no such config"),
        (["fit", "--data.rot=x"], "Did you mean --data.root"),
        (["fit", "--model.bakbone=x"], "Frozen has no option 'bakbone'"),
        (["fit", "--model.head=tree"], "error: --model.head: Expected a choice of"),
        (["fit", "--data.bands=4,3"], "--data.bands: Expected a list in brackets, as in [a,b], got 4,3"),
        (["fit", "--model.image_size=0"], "--model.image_size"),
        (["fit", "--config=dsfatn", "--model.noise=[fog]"], "unknown noise kind 'fog'"),
        (["fit", "--data.test_share=1.5"], "--data.test_share"),
        (["fit", "--data.bands=[0]"], "counts from 1"),
        (["fit", "--trainer.accelerator=abacus"], "abacus"),
        (["fit", "--trainer.precision=bf16-true"], "--model.precision"),
        (["fit", "--baselines=[bow]"], "unknown recipe 'bow'"),
        (["fit", "--data.root=scenes", "--model.backbone=resnet51x"], "unknown backbone"),
        (["fit", "--data.root=scenes", "--model.weights=scenes/forest/0.png"], "does not hold weights"),
        (["fit", "--data.root=scenes", "--run_dir=scenes/forest/0.png"], "is a file"),
        (["test"], "--ckpt_path"),
        (["test", "--ckpt_path=scenes/forest/0.png"], "not a checkpoint"),
        (["crossval", "--data.root=scenes", "--folds=50"], "the most is 8"),
        (["crossval", "--data.root=scenes", "--folds=0"], "--folds"),
        (["benchmark", "a.ckpt", "--suite=all"], "all"),
        (["download", "ucmerce"], "Did you mean 'ucmerced'"),
    ],
    ids=str,
)
def test_one_clear_line_and_nothing_left_behind(cli, own_scenes, arguments, cause):
    Path("empty").mkdir()
    shutil.copytree(own_scenes / "forest", "one/forest")
    error = cli(*arguments, status=2).err
    assert cause in error and error.count("\n") == 1
    assert not Path("runs").exists()


def test_weights_that_cannot_be_fetched(cli, scenes, monkeypatch):
    def offline(*_, **__):
        raise ConnectionError("no route")

    monkeypatch.setattr("timm.models._builder.load_pretrained", offline)
    assert (
        "resnet50.a1_in1k could not be fetched (no route)" in cli("fit", "--data.root", scenes, status=2).err
    )


def test_unreadable_images_are_all_listed_and_can_be_skipped(cli, own_scenes):
    (own_scenes / "forest" / "empty.jpg").touch()
    (own_scenes / "runway" / "cut.png").write_bytes((own_scenes / "runway" / "0.png").read_bytes()[:999])
    options = [*TINY, "--data.root", own_scenes, "--run_dir=run"]
    error = cli("fit", *options, status=2).err
    assert all(
        word in error for word in ("empty.jpg: is empty", "cut.png: is damaged", "--data.skip_unreadable")
    )
    assert not Path("run").exists()
    cli("fit", *options, "--data.skip_unreadable=true")
    assert len(read_csv("run/split.csv")) == 24
    write_raster(own_scenes / "five.tif", np.ones((5, 9, 9), dtype=np.uint8), photometric="minisblack")
    error = cli("predict", "--ckpt_path=run/best.ckpt", "--input", own_scenes, "--out=p.csv", status=2).err
    assert all(name in error for name in ("empty.jpg", "cut.png", "five.tif: has 5 bands"))
    assert len(read_csv("p.csv")) == 24


def test_a_scene_with_other_bands_stops_fit(cli, own_scenes):
    write_raster(
        own_scenes / "forest" / "five.tif", np.ones((5, 9, 9), dtype=np.uint8), photometric="minisblack"
    )
    assert "five.tif: has 5 bands" in cli("fit", *TINY, "--data.root", own_scenes, status=2).err


def test_too_many_classes(cli, own_scenes):
    (own_scenes / "m.csv").write_text("path,label\n" + "".join(f"forest/0.png,{k}\n" for k in range(1001)))
    assert "1,001 classes" in cli("fit", "--data.root", own_scenes / "m.csv", status=2).err


def test_earlier_results_and_inputs_are_never_overwritten_silently(cli, frozen_run, scenes):
    run = Path(shutil.copytree(frozen_run, "run"))
    before = {path: path.read_bytes() for path in run.iterdir()}
    fit = ["fit", *TINY, "--data.root", scenes, "--data.test_share=0.5"]
    for command in (fit, ["test", "--ckpt_path=run/best.ckpt"], ["benchmark", "run/best.ckpt"]):
        assert "--overwrite" in cli(*command, "--run_dir=run", QUIET, status=2).err
    cli("predict", "--ckpt_path=run/best.ckpt", "--input", scenes, "--out=run/best.ckpt", status=2)
    assert {path: path.read_bytes() for path in run.iterdir()} == before
    cli(*fit, "--run_dir=run", "--overwrite")
    assert read_metrics(run)["n"] == 12
