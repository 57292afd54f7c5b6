"""Time and peak memory of the classical recipes beside a bag of words from OpenCV and scikit-learn.

    python benchmarks/classical_speed.py DATA/ucmerced WORK_FOLDER [--peer OTHER_SCRIPT.py]

Each is one whole process on one thread, imports included: ``scenewise fit`` on 80% of the scenes from an
empty cache, with its test and report, or a peer script given the data folder. CPU time is what to compare
on a shared machine.
"""

import argparse
import json
import sys
from pathlib import Path

from common import SCENEWISE, measure, record

OWN_PEER = Path(__file__).parent / "peers" / "opencv_words.py"
RECIPES = ("bovw", "dlgff_handcrafted", "bowk")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("root", type=Path, help="a folder of class folders")
    parser.add_argument("work", type=Path, help="a new folder for runs and caches")
    parser.add_argument("--peer", type=Path, action="append", default=[], help="a further peer script")
    parser.add_argument("--recipes", nargs="+", default=RECIPES)
    args = parser.parse_args()
    args.work.mkdir(parents=True)
    runs = {}

    def keep(name: str, cost: dict, scores: str) -> None:
        runs[name] = {"accuracy": round(100 * json.loads(scores)["accuracy"], 2), **cost}
        record("classical_speed", args.root.name, runs)

    for peer in (OWN_PEER, *args.peer):
        keep(f"peer {peer.stem}", *measure([sys.executable, peer, args.root], ONE_THREAD))
    for recipe in args.recipes:
        run, cache = args.work / recipe, {"SCENEWISE_CACHE": str(args.work / f"{recipe}_cache")}
        options = ["--data.root", args.root, "--data.val_share", 0, "--data.seed", 0, "--run_dir", run]
        command = [*SCENEWISE, "fit", "--config", recipe, *options, "--trainer.logger", "false"]
        cost, _ = measure(command, ONE_THREAD | cache)
        keep(recipe, cost, (run / "metrics.json").read_text())


if __name__ == "__main__":
    main()
