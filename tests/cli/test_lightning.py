"""Lightning's habits, and those of the clusters that it runs on."""

import shutil
import sys
from pathlib import Path

import pytest
import torch
import yaml
from helpers import QUIET, TINY, read_csv, read_metrics

import scenewise


@pytest.fixture
def slurm(monkeypatch):
    def start(tasks, task=0):
        for name, value in {
            "NTASKS": tasks,
            "PROCID": task,
            "LOCALID": task,
            "NODEID": 0,
            "JOB_NAME": "job",
        }.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return start


def test_a_stray_hpc_checkpoint_replaces_no_model(cli, slurm, frozen_run, scenes):
    content = torch.load(frozen_run / "best.ckpt", weights_only=True)
    content["state_dict"]["head.coefficients"] = content["state_dict"]["head.coefficients"].roll(1, 1)
    torch.save(content, "hpc_ckpt_1.ckpt")
    predict = ["predict", "--ckpt_path", frozen_run / "best.ckpt", "--input", scenes]
    cli(*predict, "--out=plain.csv")
    slurm(1)
    cli(*predict, "--out=slurm.csv")
    cli("fit", *TINY, "--data.root", scenes, "--run_dir=run")
    assert read_csv("slurm.csv") == read_csv("plain.csv") and read_metrics("run") == read_metrics(frozen_run)


def test_any_task_that_runs_alone_writes_its_result(cli, slurm, frozen_run, scenes):
    slurm(4, task=3)
    predict = ["predict", "--ckpt_path", frozen_run / "best.ckpt", "--input", scenes, "--out=p.csv"]
    assert "--trainer.devices 4" in cli(*predict).err and len(read_csv("p.csv")) == 24
    assert (
        "SLURM started 4 tasks"
        in cli(*predict, "--trainer.devices=2", "--trainer.accelerator=cpu", status=2).err
    )


@pytest.mark.parametrize("stored_format", [1, 2])
def test_resuming_keeps_the_runs_trainer(cli, scenes, stored_format):
    settings = [
        "--trainer.precision=bf16-mixed",
        "--trainer.log_every_n_steps=3",
        "--trainer.accelerator=cpu",
        QUIET,
    ]
    settings += ["--trainer.callbacks+=EarlyStopping", "--trainer.callbacks.monitor=val_loss"]
    options = ["--config=small_cnn", "--model.image_size=16", "--data.root", scenes, "--run_dir=run"]
    cli("fit", *options, *settings, "--trainer.max_epochs=1")
    before = yaml.safe_load(Path("run/config.yaml").read_text())["trainer"]
    if stored_format == 1:
        content = torch.load("run/last.ckpt", weights_only=True)
        content["scenewise"]["run"]["trainer"] = {"max_epochs": 1}
        torch.save(content, "run/last.ckpt")
    cli("fit", "--ckpt_path=run/last.ckpt", "--run_dir=run", "--trainer.max_epochs=2")
    assert yaml.safe_load(Path("run/config.yaml").read_text())["trainer"] == before | {"max_epochs": 2}
    assert not Path("run/wandb").exists()


def test_a_share_of_the_batches_is_a_share_of_the_scenes(cli, scenes):
    said = cli("fit", *TINY, "--data.root", scenes, "--trainer.limit_train_batches=0.4", "--run_dir=run").err
    assert "6 of the 15" in said and len(scenewise.load("run/best.ckpt").head.support) == 6


@pytest.mark.parametrize("callback", ["EarlyStopping", "ModelCheckpoint"])
def test_a_metric_that_is_not_logged_is_named(cli, scenes, callback):
    options = [f"--trainer.callbacks+={callback}", "--trainer.callbacks.monitor=val_f1"]
    assert "val/accuracy" in cli("fit", *TINY, "--data.root", scenes, *options, status=2).err


MINE = """
from scenewise import models

class {name}(models.{parent}):
    def extract(self, images, valid):
        return super().extract(1 - images.flip(1), valid)
"""


@pytest.fixture
def mine(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("mine", None)


@pytest.mark.parametrize(
    ("name", "parent", "options"),
    [
        ("Mine", "Frozen", TINY),
        ("Frozen", "Frozen", TINY),
        ("Mine", "Handcrafted", [QUIET]),
        ("Mine", "DSFATN", TINY),
    ],
)
def test_a_subclass_trains_tests_and_predicts_on_its_own_features(cli, mine, scenes, name, parent, options):
    Path("mine.py").write_text(MINE.format(name=name, parent=parent))
    data = [*options, "--data.root", scenes, "--trainer.max_epochs=2"]
    cli("fit", "--model", f"scenewise.models.{parent}", *data, "--run_dir=parent")  # this fills the cache
    own = ["--model", f"mine.{name}"]
    cli("fit", *own, *data, "--run_dir=run")
    cli("test", *own, "--ckpt_path=run/best.ckpt", "--run_dir=again", QUIET)
    cli("predict", *own, "--ckpt_path=run/best.ckpt", "--input", scenes, "--out=p.csv")
    model, rows = scenewise.load("run/best.ckpt"), read_csv("p.csv")
    assert type(model).__module__ == "mine" and read_metrics("again") == read_metrics("run")
    answers = model.classify([row["path"] for row in rows])  # these never come from the cache
    assert answers == [(row["label"], pytest.approx(float(row["confidence"]), abs=0.01)) for row in rows]


def test_benchmark_imports_the_class_that_it_is_told_to(cli, mine, frozen_run, scenes):
    Path("mine.py").write_text(MINE.format(name="Mine", parent="Frozen"))
    cli("fit", "--model=mine.Mine", *TINY, "--data.root", scenes, "--run_dir=run")
    del sys.modules["mine"]
    checkpoints = ["run/best.ckpt", frozen_run / "best.ckpt"]
    cli("benchmark", "--model", "mine.Mine", *checkpoints, "--levels=[1]", "--run_dir=noise", QUIET)
    first = read_csv("noise/benchmark.csv")[0]
    assert "mine" in sys.modules and first["model"] == "run"
    assert float(first["accuracy"]) == pytest.approx(read_metrics("run")["accuracy"], abs=1e-3)


def test_a_checkpoint_does_not_import_its_class(cli, mine, frozen_run, scenes, monkeypatch):
    Path("theirs.py").write_text(MINE.format(name="Frozen", parent="Frozen"))
    monkeypatch.syspath_prepend(Path.cwd())
    content = torch.load(shutil.copy(frozen_run / "best.ckpt", "."), weights_only=True)
    content["scenewise"]["model"] = "theirs.Frozen"
    torch.save(content, "best.ckpt")
    error = cli("predict", "--ckpt_path=best.ckpt", "--input", scenes, "--out=p.csv", status=2).err
    assert "'theirs.Frozen'" in error and "--model" in error and "theirs" not in sys.modules
