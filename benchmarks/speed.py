"""Whole commands beside their peers, one after another, on the same threads. Writes results/speed.json.

    python benchmarks/speed.py CLASS_FOLDERS

Every `fit` and `predict` starts from an empty cache. A `fit` logs to W&B offline, tests and writes a report.
The peers compute in float32, and so does every row that says so. After an interruption, the same command
carries on from the last part that it finished; delete the work folder to start again.
"""

import argparse
import contextlib
import json
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import SCENEWISE, Progress, measure, record

from scenewise.data.sets.walking import list_images

PEERS = Path(__file__).parent / "peers"
FLOAT32 = "--model.precision=float32"
FEED = Path(__file__).parent / "feed.py"
PARTS = ("torchgeo", "frozen_fast", "dsfatn", "predict", "probe", "frozen", "words", "starts", "feed")

Cost = dict[str, float]


def summed_up(runs: list[Cost]) -> Cost:
    """The median of each figure, and the range of the seconds."""
    seconds = [one["seconds"] for one in runs]
    medians = {key: round(statistics.median(one[key] for one in runs), 3) for key in runs[0]}
    return medians | {"runs": len(runs), "fastest": min(seconds), "slowest": max(seconds)}


def repeated(run: Callable[[], Cost], times: int) -> Cost:
    return summed_up([run() for _ in range(times)])


def cost_of(*command: object, status: int = 0) -> Cost:
    """The time alone: a child's peak memory never reads below its parent's, which holds torch."""
    return {"seconds": measure(command, expected=status)[0]["seconds"]}


def command(*options: object, cache: Path | None = None) -> Cost:
    with tempfile.TemporaryDirectory() as empty:
        environment = {"SCENEWISE_CACHE": str(cache or empty), "WANDB_MODE": "offline"}
        return measure([*SCENEWISE, *options], environment)[0]


def fit(data: Path, work: Path, recipe: str, *options: str, cache: Path | None = None) -> Cost:
    run = work / recipe
    where = ["--data.root", data, "--run_dir", run, "--overwrite"]
    cost = command("fit", "--config", recipe, *where, *options, cache=cache)
    return cost | {"accuracy": round(100 * json.loads((run / "metrics.json").read_text())["accuracy"], 2)}


def peer(script: str, *options: object) -> dict:
    cost, output = measure([sys.executable, PEERS / script, *options])
    printed = json.loads(output.splitlines()[-1])
    return (
        cost | printed | ({"accuracy": round(100 * printed["accuracy"], 2)} if "accuracy" in printed else {})
    )


def starts(data: Path, work: Path) -> dict[str, dict]:
    """The commands that are all start-up, by turns with a bare import."""
    one = ["--ckpt_path", work / "frozen_fast/best.ckpt", "--input", list_images(data).scenes[0].path]
    jobs = {
        "import lightning, timm": partial(cost_of, sys.executable, "-c", "import lightning, timm"),
        "a mistyped path": partial(cost_of, *SCENEWISE, "fit", "--data.root", work / "nowhere", status=2),
        "start-up": partial(cost_of, *SCENEWISE, "fit", "--print_config"),
        "predict, one scene": partial(cost_of, *SCENEWISE, "predict", *one, "--out", work / "label.csv"),
    }
    turns = [{name: job() for name, job in jobs.items()} for _ in range(4)][1:]  # the first fills the caches
    return {name: summed_up([turn[name] for turn in turns]) for name in jobs}


def measure_part(part: str, data: Path, work: Path, repeats: int) -> dict[str, dict]:
    """One part's rows."""
    fitting = partial(fit, data, work)
    if part == "frozen_fast":
        return {
            "frozen_fast, float32": repeated(partial(fitting, "frozen_fast", FLOAT32), repeats),
            "frozen_fast": repeated(partial(fitting, "frozen_fast"), repeats),
        }
    if part == "predict":
        options = [
            "--ckpt_path",
            work / "frozen_fast/best.ckpt",
            "--input",
            data,
            "--out",
            work / "labels.csv",
        ]
        scenes = len(list_images(data).scenes)
        return {"predict": repeated(partial(command, "predict", *options), repeats) | {"scenes": scenes}}
    if part == "frozen":
        with tempfile.TemporaryDirectory() as cache:
            cached = partial(fitting, "frozen", cache=Path(cache))
            return {"frozen": cached(), "frozen, again": repeated(cached, repeats)}
    if part == "words":
        return {
            "peer: OpenCV words": peer("opencv_words.py", data),
            "bovw": fitting("bovw", "--data.val_share=0"),
            "bovw, no repair": fitting("bovw", "--data.val_share=0", "--model.repair=false"),
        }
    single: dict[str, Callable[[], dict[str, dict]]] = {
        "starts": partial(starts, data, work),
        "dsfatn": lambda: {"dsfatn, float32": fitting("dsfatn", FLOAT32)},
        "probe": lambda: {"peer: linear probe": peer("resnet_probe.py", data)},
        "feed": lambda: {"scenes a second": json.loads(measure([sys.executable, FEED, data])[1])},
        "torchgeo": lambda: {"peer: TorchGeo": peer("torchgeo_task.py", data, "--out", work / "TorchGeo.pt")},
    }
    return single[part]()


def ratios(rows: dict[str, dict]) -> dict[str, float]:
    """Those that the measured rows allow."""
    seconds = {name: row["seconds"] for name, row in rows.items() if "seconds" in row}
    if "peer: TorchGeo" in rows:
        seconds["TorchGeo"] = rows["peer: TorchGeo"]["epochs"][-1]["seconds"]

    def working(name: str) -> float:
        return seconds[name] - seconds["start-up"]

    formulas: dict[str, Callable[[], float]] = {
        "TorchGeo / frozen_fast": lambda: seconds["TorchGeo"] / seconds["frozen_fast"],
        "TorchGeo / frozen_fast, float32": lambda: seconds["TorchGeo"] / seconds["frozen_fast, float32"],
        "TorchGeo / dsfatn, float32": lambda: seconds["TorchGeo"] / seconds["dsfatn, float32"],
        "predict / ResNet-50, scenes a second, start-up aside": lambda: (
            rows["predict"]["scenes"] / working("predict") / rows["peer: linear probe"]["scenes_a_second"]
        ),
        "second fit / first, start-up aside": lambda: working("frozen, again") / working("frozen"),
        "bovw / OpenCV words": lambda: seconds["bovw"] / seconds["peer: OpenCV words"],
        "bovw, no repair / OpenCV words": lambda: seconds["bovw, no repair"] / seconds["peer: OpenCV words"],
        "a mistyped path / import": lambda: seconds["a mistyped path"] / seconds["import lightning, timm"],
        "predict, one scene / import": lambda: (
            seconds["predict, one scene"] / seconds["import lightning, timm"]
        ),
        "the loop / bare decoding": lambda: (
            rows["scenes a second"]["the loop"] / rows["scenes a second"]["bare decoding"]
        ),
    }
    found = {}
    for name, formula in formulas.items():
        with contextlib.suppress(KeyError):
            found[name] = round(formula(), 3)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="a folder of class folders of RGB pictures")
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--repeats", type=int, default=1, help="of the commands that take under a minute")
    options = parser.parse_args()
    work, rows = options.work / options.data.name, {}
    progress = Progress(work / "speed.json")
    for part in options.parts:
        rows |= progress.once(part, partial(measure_part, part, options.data, work, options.repeats))
    if set(options.parts) == set(PARTS):
        record("speed", options.data.name, {"ratios": ratios(rows), **rows})


if __name__ == "__main__":
    main()
