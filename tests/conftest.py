import gc
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import TINY
from hypothesis import settings

from scenewise.cli.main import main
from scenewise.data.sets.sample import draw_scene
from scenewise.support import console

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)  # the tests run side by side
gc.set_threshold(100_000)  # tracing and importing make objects that last; searching them often is a waste


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Keep the tests away from the user's cache and W&B account."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("WANDB_", "SCENEWISE_CACHE"))]:
            patch.delenv(name)
        for name in ("SCENEWISE_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
            patch.setenv(name, str(home / name))
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("OMP_NUM_THREADS", "1")
        yield


@pytest.fixture(autouse=True)
def _fresh_state(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")
    console._noticed.clear()
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def scenes(tmp_path_factory):
    """Three classes of eight generated scenes, 48 px. Read-only: `own_scenes` is a copy to change."""
    root = tmp_path_factory.mktemp("data") / "scenes"
    for k, name in enumerate(["forest", "parking", "runway"]):
        (root / name).mkdir(parents=True)
        for number in range(8):
            draw_scene(name, 48, np.random.default_rng([k, number])).save(root / name / f"{number}.png")
    return root


@pytest.fixture
def own_scenes(scenes, tmp_path):
    return Path(shutil.copytree(scenes, tmp_path / "scenes"))


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the real command line in this process, and check its exit status."""

    def run(*arguments, status=0):
        capsys.readouterr()
        console._noticed.clear()
        result = Result(main([str(argument) for argument in arguments]), *capsys.readouterr())
        assert result.status == status, result.err
        assert "Traceback" not in result.err
        return result

    return run


@pytest.fixture
def spawn():
    """Start the command line as a process of its own."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", "scenewise", *map(str, arguments)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, text=True, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def _finished_run(folder, *arguments):
    assert main(["fit", *map(str, arguments), *TINY, "--run_dir", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def frozen_run(scenes, tmp_path_factory):
    """A finished run of `frozen` on `scenes`, with a tiny random backbone. Read-only."""
    return _finished_run(tmp_path_factory.mktemp("runs") / "frozen", "--config=frozen", "--data.root", scenes)


@pytest.fixture(scope="session")
def dsfatn_run(scenes, tmp_path_factory):
    """The same of `dsfatn`, with its `bovw` baseline."""
    options = [
        "--config=dsfatn",
        "--trainer.max_epochs=12",
        "--model.hidden=32",
        "--model.learning_rate=0.005",
    ]
    return _finished_run(tmp_path_factory.mktemp("runs") / "dsfatn", *options, "--data.root", scenes)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real scene sets and rasters, where there is one."""
    if not os.environ.get("SCENEWISE_TEST_DATA"):
        pytest.skip("SCENEWISE_TEST_DATA names no folder")
    return Path(os.environ["SCENEWISE_TEST_DATA"])
