"""Two gloo processes on loopback, against one process's results."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import rasterio
import torch
from helpers import TINY, TINY_MODEL, read_csv, read_metrics, write_raster

import scenewise

TWO = ["--trainer.accelerator=cpu", "--trainer.devices=2", "--trainer.strategy=ddp"]


@pytest.fixture(autouse=True)
def port(monkeypatch, tmp_path):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    monkeypatch.setenv("SCENEWISE_CACHE_GB", "0")  # or one run would read the other's features
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def finished(process):
    out, err = process.communicate(timeout=500)
    assert process.returncode == 0, err
    return out


def test_closed_form_fit_with_a_baseline_and_the_benchmark(cli, spawn, own_scenes):
    command = [
        "fit",
        *TINY,
        "--data.root",
        own_scenes,
        "--data.test_share=0.4",
        "--baselines=[hog_svm]",
        "--suite=paper",
    ]
    process = spawn(*command, *TWO, "--trainer.logger=null")
    cli(*command, "--run_dir=one")
    assert finished(process).count("Report:") == 1
    (run,) = Path("runs").iterdir()
    one, two = read_metrics("one"), read_metrics(run)
    assert (two["n"], two["confusion"]) == (9, one["confusion"])
    assert two["baselines"]["hog_svm"]["confusion"] == one["baselines"]["hog_svm"]["confusion"]
    assert read_csv(run / "benchmark.csv") == read_csv("one/benchmark.csv")
    assert len(list(Path().glob("**/offline-run-*"))) == 1


def test_training_as_two_torchrun_nodes(scenes, port):
    options = [
        "--config=dsfatn",
        *TINY,
        "--baselines=[]",
        "--model.learning_rate=0.005",
        f"--data.root={scenes}",
        "--run_dir=run",
    ]
    launch = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nnodes=2",
        "--master_addr=127.0.0.1",
        f"--master_port={port}",
    ]
    work = ["-m", "scenewise", "fit", *options, "--trainer.accelerator=cpu", "--trainer.num_nodes=2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    nodes = [subprocess.Popen([*launch, f"--node_rank={rank}", *work], **pipes) for rank in (0, 1)]
    try:
        assert [finished(node).count("Report:") for node in nodes] == [1, 0]
    finally:
        for node in nodes:
            node.terminate()
    model = scenewise.load("run/best.ckpt")
    test = model.scene_set.part("test")
    right = [
        answer.label == scene.label
        for answer, scene in zip(model.classify([s.path for s in test]), test, strict=True)
    ]
    assert read_metrics("run")["accuracy"] == sum(right) / 6 >= 0.5


def test_predict_counts_no_scene_twice(cli, spawn, frozen_run, own_scenes):
    (own_scenes / "forest" / "0.png").unlink()
    command = ["predict", "--ckpt_path", frozen_run / "best.ckpt", "--input", own_scenes]
    process = spawn(*command, "--out=two.csv", *TWO)
    cli(*command, "--out=one.csv")
    finished(process)
    one, two = ([(row["path"], row["label"]) for row in read_csv(name)] for name in ("one.csv", "two.csv"))
    assert one == two and len(two) == 23


SCRIPT = """
import os, sys, torch, scenewise
from lightning import Trainer
from scenewise.features.words import codebook
from scenewise.models import RCFE, BoVW

step = codebook.lloyd_step  # on a GPU, each process would round its sums differently
codebook.lloyd_step = lambda *given: step(*given) + 0.02 * int(os.environ.get("LOCAL_RANK", 0))


class Recorded(BoVW):
    def on_fit_end(self):
        torch.save(self.state_dict(), f"state{{self.global_rank}}.pt")


if __name__ == "__main__":
    quiet = dict(accelerator="cpu", logger=False, enable_checkpointing=False, max_epochs=1)
    if sys.argv[1] == "workers":
        torch.multiprocessing.set_start_method("spawn")
        model, trainer = RCFE(**{tiny}), Trainer(**quiet)
    else:
        model, trainer = Recorded(words=8, image_size=48), Trainer(**quiet, devices=2, strategy=sys.argv[1])
    data = scenewise.SceneDataModule(sys.argv[2], num_workers=1, val_share=0.1 * (sys.argv[1] != "workers"))
    trainer.fit(model, data)
    torch.save(model.state_dict(), "caller.pt")
    print(*(label for label, _ in model.classify([scene.path for scene in model.scene_set.part("train")])))
"""


def labels_from_script(how, scenes):
    Path("train.py").write_text(SCRIPT.format(tiny=TINY_MODEL))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return (
        finished(subprocess.Popen([sys.executable, "train.py", how, scenes], **pipes))
        .splitlines()[-1]
        .split()
    )


@pytest.mark.parametrize("strategy", ["ddp_spawn", *["ddp_notebook"] * (sys.platform != "win32")])
def test_all_processes_and_the_caller_end_with_one_model(scenes, strategy):
    assert labels_from_script(strategy, scenes) == ["forest"] * 5 + ["parking"] * 5 + ["runway"] * 5
    first, second, caller = (torch.load(f"{name}.pt") for name in ("state0", "state1", "caller"))
    torch.testing.assert_close(second, first, atol=0, rtol=0)
    torch.testing.assert_close(caller, first, atol=0, rtol=0)


def test_spawned_loader_workers_get_scenes_and_no_model(scenes):
    assert len(labels_from_script("workers", scenes)) == 18
    model, data = scenewise.models.RCFE(**TINY_MODEL), scenewise.SceneDataModule(scenes)
    model.bind(data.classes, data.scene_set.spec)
    assert b"RCFE" not in pickle.dumps(model.dataset(data.scene_set.part("train"), "train"))


def test_slurm_tasks_share_a_job(spawn, frozen_run, scenes, port):
    job = {"SLURM_NTASKS": "2", "SLURM_NODEID": "0", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    command = ["predict", "--ckpt_path", frozen_run / "best.ckpt", "--input", scenes, "--out=p.csv", *TWO]
    tasks = [spawn(*command, env=os.environ | job | {"SLURM_PROCID": k, "SLURM_LOCALID": k}) for k in "01"]
    assert [finished(task).count("Wrote 24") for task in tasks] == [1, 0]


def test_map(cli, spawn, frozen_run):
    write_raster(
        "in.tif", np.random.default_rng(0).integers(1, 255, (3, 50, 3500), dtype=np.uint8)
    )  # three blocks
    command = ["map", "--ckpt_path", frozen_run / "best.ckpt", "--input=in.tif"]
    process = spawn(*command, "--out=two.tif", *TWO)
    cli(*command, "--out=one.tif")
    finished(process)
    with rasterio.open("one.tif") as one, rasterio.open("two.tif") as two:
        assert np.array_equal(one.read(1), two.read(1)) and two.read().max() <= 100
        np.testing.assert_allclose(one.read(2).astype(int), two.read(2), atol=1)  # rounded to a percent


@pytest.mark.skipif(sys.platform != "linux", reason="finds the second process through /proc")
def test_a_process_that_dies_ends_the_job(spawn, scenes):
    endless = ["--config=dsfatn_tn2", *TINY, "--model.patience=99999", "--trainer.max_epochs=99999"]
    process = spawn("fit", *endless, "--data.root", scenes, "--run_dir=run", *TWO)
    while not Path("run/last.ckpt").exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.05)
    for status in Path("/proc").glob("[0-9]*/status"):
        if status.exists() and f"PPid:\t{process.pid}\n" in status.read_text():
            os.kill(int(status.parent.name), signal.SIGKILL)
    error = process.communicate(timeout=200)[1]
    assert process.returncode != 0 and "Traceback" not in error
    assert scenewise.load("run/best.ckpt").classes
