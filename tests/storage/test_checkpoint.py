import shutil
import socket
import sys
from pathlib import Path

import pytest
import torch
from helpers import QUIET, read_csv

import scenewise
from scenewise import InputError


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.fixture
def content(frozen_run):
    return torch.load(frozen_run / "best.ckpt", weights_only=True)


def test_it_needs_neither_the_network_nor_its_data(cli, own_scenes, scenes, monkeypatch):
    cli(
        "fit",
        "--model.backbone=resnet18.a1_in1k",
        "--model.image_size=32",
        "--data.root",
        own_scenes,
        "--run_dir=run",
        QUIET,
    )
    shutil.rmtree(own_scenes)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it reached for the network"))
    monkeypatch.setattr(
        "timm.models._builder.load_pretrained", lambda *_, **__: pytest.fail("it asked for weights")
    )
    cli("predict", "--ckpt_path=run/best.ckpt", "--input", scenes / "runway", "--out=p.csv")
    assert sum(row["label"] == "runway" for row in read_csv("p.csv")) >= 7
    assert "--data.root" in cli("test", "--ckpt_path=run/best.ckpt", status=2).err


def test_damaged_and_foreign_files(frozen_run, content, tmp_path):
    whole = (frozen_run / "best.ckpt").read_bytes()
    at = whole.index(content["state_dict"]["head.coefficients"].numpy().tobytes()[:4])
    (tmp_path / "cut.ckpt").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "flipped.ckpt").write_bytes(whole[:at] + b"\1\2\3" + whole[at + 3 :])
    (tmp_path / "empty.ckpt").touch()
    torch.save({"state_dict": {}}, tmp_path / "foreign.ckpt")
    torch.save(content | {"extra": Touch()}, tmp_path / "pickle.ckpt")
    torch.save(content | {"scenewise": {"format": 99}}, tmp_path / "future.ckpt")
    torch.save(content | {"state_dict": {}}, tmp_path / "hollow.ckpt")
    causes = {"cut": "cut off", "flipped": "damaged", "empty": "cut off", "foreign": "not a scenewise"}
    causes |= {
        "pickle": "only tensors",
        "future": "upgrade",
        "hollow": "not a complete",
        "missing": "no such",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.ckpt: .*{cause}"):
            scenewise.load(tmp_path / f"{name}.ckpt")
    assert not Path("ran").exists()


@pytest.mark.parametrize("place", ["model", "_class_path", "_instantiator", "backbone", "layers", "trainer"])
def test_no_class_that_it_names_is_imported(cli, content, scenes, tmp_path, monkeypatch, place):
    (tmp_path / "planted.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    if place == "model":
        content["scenewise"]["model"] = "planted.Thing"
    elif place == "trainer":
        content["scenewise"]["run"]["trainer"] = {
            "logger": "planted.Thing",
            "max_epochs": {"class_path": "planted.Thing"},
        }
    else:
        content["hyper_parameters"][place] = (
            [{"class_path": "planted.Thing"}] if place == "layers" else "planted.Thing"
        )
    torch.save(content, "named.ckpt")
    cli("fit", "--ckpt_path=named.ckpt", "--data.root", scenes, status=2)
    assert "planted" not in sys.modules


def test_the_command_line_wins_over_the_checkpoint(cli, frozen_run):
    checkpoint = frozen_run / "best.ckpt"
    printed = cli("test", "--ckpt_path", checkpoint, "--model.repair=false", "--print_config").out
    assert "repair: false" in printed and "backbone: test_resnet" in printed
    cli("test", "--ckpt_path", checkpoint, "--model.repair=false", "--run_dir=off", QUIET)
    assert "<dt>Repair</dt><dd>off</dd>" in Path("off/report.html").read_text()
    assert (
        "do not fit the given head"
        in cli("test", "--ckpt_path", checkpoint, "--model.head=linear", status=2).err
    )
