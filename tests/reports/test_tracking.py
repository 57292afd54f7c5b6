import gzip
import json
import os
import socket
import struct
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import wandb
import yaml
from helpers import TINY, read_csv, read_metrics
from wandb.proto.wandb_internal_pb2 import Record
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

_BLOCK, _HEADER = 32768, 7


def read_offline_run(folder):
    """The records of W&B's log, which is in LevelDB's format: blocks of chunks, each with a header."""
    data, at, parts, records = (
        next(Path(folder).glob("wandb/offline-run-*/*.wandb")).read_bytes(),
        _HEADER,
        b"",
        [],
    )
    while at + _HEADER <= len(data):
        if _BLOCK - at % _BLOCK < _HEADER:
            at += _BLOCK - at % _BLOCK
        _, length, kind = struct.unpack_from("<IHB", data, at)
        parts += data[at + _HEADER : at + _HEADER + length]
        at += _HEADER + length
        if kind in (1, 4):  # a whole record, or its last chunk
            records.append(Record.FromString(parts))
            parts = b""
    return records


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture(autouse=True)
def _no_account(monkeypatch, tmp_path):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.setenv("NETRC", str(tmp_path / "none"))
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    wandb.teardown()
    yield
    wandb.teardown()


def test_without_a_key_everything_is_in_the_offline_run(cli, scenes):
    options = [
        "--config=dsfatn",
        *TINY,
        "--trainer.logger=null",
        "--trainer.max_epochs=2",
        "--data.root",
        scenes,
    ]
    result = cli("fit", *options, "--suite=paper", "--run_dir=run")
    assert result.err.count("\n") == 1 and "wandb sync run/wandb/offline-run-" in result.err
    records, metrics = read_offline_run("run"), read_metrics("run")
    config = values(item for record in records for item in record.config.update)
    history = values(item for record in records for item in record.history.item)
    assert config["data"]["root"] == str(scenes) and config["model"]["init_args"]["patches"] == 9
    assert {"train/cross_entropy", "train/weight_decay", "train/constraint", "val/loss"} < set(history)
    assert history["test/kappa"] == pytest.approx(metrics["kappa"])
    assert history["baselines/bovw/accuracy"] == pytest.approx(metrics["baselines"]["bovw"]["accuracy"])
    tables = {
        path.name.split("_")[0]: json.loads(path.read_text())
        for path in Path("run").glob("wandb/off*/**/*.table.json")
    }
    assert sum(row[2] for row in tables["confusion"]["data"]) == metrics["n"]
    assert [row[3] for row in tables["benchmark"]["data"]] == [
        float(row["accuracy"]) for row in read_csv("run/benchmark.csv")
    ]
    (artifact,) = (record.artifact for record in records if record.artifact.type == "model")
    (entry,) = artifact.manifest.contents
    assert Path(entry.local_path).read_bytes() == Path("run/best.ckpt").read_bytes()

    cli("test", "--ckpt_path=run/best.ckpt", "--run_dir=again")
    assert read_offline_run("again")[1].run.run_id != records[1].run.run_id


def test_a_key_without_a_connection_falls_back_to_offline(cli, frozen_run, monkeypatch):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{unanswered.getsockname()[1]}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("WANDB_INIT_TIMEOUT", "2")
        result = cli("test", "--ckpt_path", frozen_run / "best.ckpt", "--run_dir=run")
    assert "out of reach" in result.err and "wandb sync" in result.err
    assert any(record.history.item for record in read_offline_run("run"))


class StandIn(BaseHTTPRequestHandler):
    """As much of W&B's server as a run needs. It keeps what it is sent."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        self.server.received.append(
            (self.path, self.headers.get("Authorization"), body.decode(errors="replace"))
        )
        project = {"id": "p", "name": "scenewise", "entity": {"id": "e", "name": "team"}}
        data = {
            "viewer": {
                "id": "u",
                "entity": "team",
                "username": "analyst",
                "flags": "{}",
                "teams": {"edges": []},
            },
            "project": None,
            "createRunFiles": {"runID": "r", "uploadHeaders": [], "files": []},
            "createArtifact": {"artifact": {"id": "a", "state": "COMMITTED", "artifactSequence": {}}},
            "upsertBucket": {"bucket": {"id": "r", "name": "run", "displayName": "run", "project": project}},
        }
        answer = json.dumps({"data": data} if self.path == "/graphql" else {}).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def log_message(self, *_):
        pass


def test_after_wandb_login_a_run_is_online(cli, frozen_run, monkeypatch, tmp_path):
    monkeypatch.delenv("WANDB_BASE_URL")
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.received, host = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        login = [sys.executable, "-m", "wandb", "login", "--host", host, "local-" + "0" * 40]
        subprocess.run(login, check=True, capture_output=True, env=os.environ)
        result = cli("test", "--ckpt_path", frozen_run / "best.ckpt", "--run_dir=run")
        server.shutdown()
    assert f"W&B run: {host}/team/scenewise" in result.err and "offline" not in result.err
    streamed = [(key, body) for path, key, body in server.received if path.endswith("file_stream")]
    assert all(key for key, _ in streamed) and "test/kappa" in "".join(body for _, body in streamed)


def test_the_shipped_sweep_runs_as_its_agent_writes_it(cli, scenes):
    sweep = yaml.safe_load((Path(__file__).parents[2] / "sweeps" / "frozen.yaml").read_text())
    chosen = {
        name: {"value": [*one.get("values", []), one.get("min")][0]}
        for name, one in sweep["parameters"].items()
    }
    written = create_sweep_command_args({"args": chosen | {"data.root": {"value": str(scenes)}}})["args"]
    assert "--model.pooling=None" in written and sweep["command"][-1] == "${args}"
    cli(*sweep["command"][2:-1], *written, *TINY, "--trainer.logger=None", "--run_dir=run")
    assert sweep["metric"]["name"] in values(
        item for record in read_offline_run("run") for item in record.history.item
    )


def test_a_logger_whose_package_is_missing(cli, scenes):
    error = cli("fit", *TINY, "--data.root", scenes, "--trainer.logger=MLFlowLogger", status=2).err
    assert "mlflow" in error and error.count("\n") == 1


def test_another_logger(cli, scenes):
    cli(
        "fit",
        *TINY,
        "--trainer.logger=CSVLogger",
        "--trainer.logger.save_dir=logs",
        "--data.root",
        scenes,
        "--run_dir=run",
    )
    logged = [row["test/kappa"] for row in read_csv("logs/lightning_logs/version_0/metrics.csv")]
    assert [float(value) for value in logged if value] == [pytest.approx(read_metrics("run")["kappa"])]
    assert not Path("run/wandb").exists()
