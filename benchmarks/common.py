"""What the benchmark scripts share: result files, and timing whole commands."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock

from scenewise.support.files import write_json, write_text
from scenewise.support.precision import choose_dtype

RESULTS = Path(__file__).parent / "results"
PACKAGES = ("torch", "lightning", "timm", "onnxruntime", "torchgeo")
SCENEWISE = (sys.executable, "-m", "scenewise")


def machine() -> str:
    """The hardware and the versions behind a result."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    installed = {d.name.lower(): d.version for d in metadata.distributions()}
    facts = {
        "cpu": f"{names[0] if names else platform.processor()} ({torch.backends.cpu.get_cpu_capability()})",
        "cores": os.cpu_count(),
        "threads": torch.get_num_threads(),
        "backbone_precision": str(choose_dtype("auto", torch.device("cpu"))).removeprefix("torch."),
        "python": platform.python_version(),
        **{name: installed[name] for name in PACKAGES if name in installed},
    }
    return ", ".join(f"{name} {value}" for name, value in facts.items())


def record(file: str, key: str, result: Any) -> None:
    """Set one entry of ``results/<file>.json``, with the machine that made it, and print it."""
    path = RESULTS / f"{file}.json"
    with FileLock(Path(tempfile.gettempdir(), f"scenewise-{file}.lock")):
        content = json.loads(path.read_text()) if path.exists() else {}
        text = json.dumps({**content, key: {"machine": machine(), "result": result}}, indent=1)
        # The innermost lists go on one line each.
        write_text(path, re.sub(r"\[[^][{}]*\]", lambda found: " ".join(found[0].split()), text) + "\n")
    print(json.dumps({key: result}), flush=True)


def recorded(file: str) -> dict[str, Any]:
    """The results that ``results/<file>.json`` has, by key."""
    path = RESULTS / f"{file}.json"
    return (
        {key: entry["result"] for key, entry in json.loads(path.read_text()).items()} if path.exists() else {}
    )


class Progress:
    """The finished parts of a long script, kept in its work folder. Another machine's are not taken over."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        saved = json.loads(path.read_text()) if path.exists() else {}
        self.path, self.machine = path, machine()
        self.parts = saved["parts"] if saved.get("machine") == self.machine else {}

    def once(self, name: str, work: Callable[[], Any]) -> Any:
        """The part's result, from an earlier run if there is one."""
        if name not in self.parts:
            self.parts[name] = work()
            write_json(self.path, {"machine": self.machine, "parts": self.parts})
        print(json.dumps({name: self.parts[name]}), flush=True)
        return self.parts[name]


def measure(
    command: Sequence[object], environment: Mapping[str, str] | None = None, expected: int = 0
) -> tuple[dict[str, float], str]:
    """Run a command. Returns its wall seconds, CPU seconds and peak memory, and its standard output."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, env={**os.environ, **(environment or {})}
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode != expected:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        cost = {
            "seconds": round(time.perf_counter() - start, 3),
            "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
            "peak_gb": round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, 2),
        }
        return cost, output.read()
