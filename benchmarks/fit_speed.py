"""Whole `fit` commands on an empty cache, beside a bare backbone pass and a peer.

Writes results/fit_speed.json.

python benchmarks/fit_speed.py DATA [--peer SCRIPT --peer_epochs 5]

SCRIPT takes a data folder and a number of epochs, and prints a JSON line an epoch with its training
`seconds` so far and its `accuracy`.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from common import SCENEWISE, bare_pass, measure, record

from scenewise.data.folders import list_classes


def fit(recipe: str, data: Path, cache: Path) -> dict[str, float]:
    """The recipe with all its defaults: W&B offline, any baselines, the test and the report."""
    with tempfile.TemporaryDirectory() as run:
        command = [*SCENEWISE, "fit", "--config", recipe, "--data.root", data, "--run_dir", run]
        cost, _ = measure(command, {"SCENEWISE_CACHE": str(cache), "WANDB_MODE": "offline"})
        return cost | {"accuracy": round(json.loads(Path(run, "metrics.json").read_text())["accuracy"], 4)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--recipes", nargs="+", choices=["frozen", "dsfatn"], default=["frozen", "dsfatn"])
    parser.add_argument("--peer", type=Path)
    parser.add_argument("--peer_epochs", type=int, default=5)
    options = parser.parse_args()
    if "frozen" in options.recipes:
        with tempfile.TemporaryDirectory() as cache:
            start_up, _ = measure([*SCENEWISE, "fit", "--config", "frozen", "--print_config"])
            bare = bare_pass(len(list_classes(options.data).scenes))
            first, second = (fit("frozen", options.data, Path(cache)) for _ in range(2))
        ratios = {
            f"ratio_to_bare_pass_{clock}": round((first[clock] - start_up[clock]) / bare[clock], 2)
            for clock in bare
        }
        parts = {"start_up": start_up, "bare_pass": bare, "empty_cache": first, "full_cache": second}
        record("fit_speed", f"{options.data.name} frozen", parts | ratios)
    if "dsfatn" in options.recipes:
        with tempfile.TemporaryDirectory() as cache:
            result: dict[str, object] = {"empty_cache": fit("dsfatn", options.data, Path(cache))}
        if options.peer:
            cost, output = measure([sys.executable, options.peer, options.data, options.peer_epochs])
            lines = [json.loads(line) for line in output.splitlines() if line.startswith('{"epoch"')]
            result["peer"] = cost | {"epochs": lines}
        record("fit_speed", f"{options.data.name} dsfatn", result)


if __name__ == "__main__":
    main()
