"""Adaptation between pairs of sets: even and uneven targets, every method, and the time it takes.

    python benchmarks/adaptation.py DATA --recipe frozen --work runs/benchmarks

DATA holds ucmerced, aid13, rsscn7 and siri_whu, with aid13_to_ucmerced.csv and rsscn7_to_ucmerced.csv.
A source model knows the pair's shared classes; it trains on 90% of their scenes and validates on the rest.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import record
from runs import fit_once

import scenewise
from scenewise.adaptation import scenes as domains
from scenewise.adaptation.domains import Settings
from scenewise.adaptation.pipeline import Adaptation
from scenewise.data.sets.module import SceneDataModule
from scenewise.data.sets.scenes import Scene
from scenewise.data.sets.survey import survey
from scenewise.evaluation.adaptation import Comparison, compare
from scenewise.models.base import SceneClassifier
from scenewise.models.base.running import plain_extractor
from scenewise.reports.adaptation import write_adaptation_report
from scenewise.storage.checkpoint import save
from scenewise.support.tables import read_table, write_table

# The default method's rounds were designed on the first two, and its choice among them on the first four.
PAIRS = ("aid13-ucmerced", "ucmerced-rsscn7", "ucmerced-aid13", "rsscn7-ucmerced")
PAIRS += ("siri_whu-ucmerced", "ucmerced-siri_whu")
SIRI_WHU = {"agriculture": "agricultural", "industrial": "buildings", "residential": "denseresidential"}
SIRI_WHU |= {name: name for name in ("harbor", "overpass", "river")}  # a model-labelled pairing
PARTS = ("default", "even", "uneven_0", "time", "transfer")
UNEVEN_DRAWS = 3
TIMED_SCENES = 96


def class_map(data: Path, name: str, other: str, work: Path) -> Path:
    """The table that leaves a set with the pair's shared classes, under UC Merced's names."""
    foreign, renames = other if name == "ucmerced" else name, SIRI_WHU
    if foreign != "siri_whu":
        rows = read_table(
            data / f"{foreign}_to_ucmerced.csv", {"from": ("from",), "to": ("to",)}, ["from", "to"]
        )
        renames = {cells["from"]: cells["to"] for _, cells in rows}
    path = work / f"{name}_shared_with_{other}.csv"
    write_table(
        path, ["from", "to"], [[old if name == foreign else new, new] for old, new in renames.items()]
    )
    return path


def thinned(scenes: list[Scene], classes: list[str], kept: np.ndarray, seed: int) -> list[Scene]:
    """These shares of the classes' scenes, the classes in random order."""
    rng, result = np.random.default_rng(seed), []
    for name, share in zip(rng.permutation(classes), kept, strict=True):
        own = [scene for scene in scenes if scene.label == name]
        result += [own[at] for at in rng.permutation(len(own))[: round(share * len(own))]]
    return result


class Pair:
    """A source model and a labelled target."""

    def __init__(self, model: SceneClassifier, target: list[Scene]) -> None:
        self.model, self.target = model, target
        self.source = domains.source_scenes(model, SceneDataModule())

    def prepare(self, scenes: list[Scene], shots: int = 0, share: float = 0) -> Adaptation:
        marked = domains.mark_for_training(scenes, shots, share, seed=0)
        return Adaptation(self.model, self.source, marked, self.model.classes, self.model.spec)

    def targets(self) -> dict[str, list[Scene]]:
        """Whole; thinned geometrically to 10 to 1; and with half of the classes missing."""
        classes, count = self.model.classes, len(self.model.classes)
        ten_to_one = np.geomspace(1, 0.1, count)
        uneven = {f"uneven_{n}": thinned(self.target, classes, ten_to_one, n) for n in range(UNEVEN_DRAWS)}
        half = thinned(self.target, classes, np.arange(count) < count // 2, 0)
        return {"even": self.target, **uneven, "half_the_classes": half}


def score(
    adaptation: Adaptation, method: str = "default", shares: list | None = None, **settings: int
) -> dict:
    """Accuracy before and after, on the target scenes whose labels were not trained on."""
    start = time.process_time()
    adapted, solution = adaptation.run(method, Settings(**settings), shares)
    seconds = time.process_time() - start
    metrics = Comparison(adaptation.before, adapted, adaptation.target).metrics()
    return {
        "source_only": round(100 * metrics["baselines"]["source_only"]["accuracy"], 2),
        "adapted": round(100 * metrics["accuracy"], 2),
        "n": metrics["n"],
        "fell_back": bool(solution.fallback),
        "cpu_seconds": round(seconds, 1),
    }


def time_share(pair: Pair, work: Path) -> dict:
    """All that `adapt` does once it has the features, against extracting the target's alone, in CPU time."""
    adaptation, model = pair.prepare(pair.target), pair.model
    sample, uncached = (
        pair.target[:: len(pair.target) // TIMED_SCENES],
        replace(plain_extractor(model), key=None),
    )
    start = time.process_time()
    model.features(sample, extractor=uncached)
    middle = time.process_time()
    adapted, _ = adaptation.run("default", Settings())
    save(adapted, work / "adapted.ckpt")
    target, metrics = compare(adaptation, adapted)
    write_adaptation_report(work / "report.html", "Timing", {}, target, metrics | {"fallback": None})
    rest, extraction = time.process_time() - middle, (middle - start) / len(sample) * len(pair.target)
    return {
        "extraction": round(extraction, 1),
        "the_rest": round(rest, 1),
        "share": round(rest / extraction, 3),
    }


def options_and_papers(pair: Pair, scenes: list[Scene]) -> dict:
    """What is known about the target, and the published methods."""
    adaptation = pair.prepare(scenes)
    shares = [sum(scene.label == name for scene in scenes) / len(scenes) for name in pair.model.classes]
    return {
        "known_shares": score(adaptation, shares=shares),
        "three_shots": score(pair.prepare(scenes, shots=3)),
        "nsca": score(adaptation, "nsca"),
        "class_centroid": score(adaptation, "class_centroid"),
    }


def transfer(pair: Pair) -> dict:
    """Yan et al.'s protocol, with 22% of the target's labels: the source's best 11 settings, and all."""
    adaptation = pair.prepare(pair.target, share=0.22)
    return {
        "top_11": score(adaptation, "parameter_transfer"),
        "full_grid": score(adaptation, "parameter_transfer", top_settings=1_000),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--recipe", default="frozen")
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("--pairs", nargs="+", default=PAIRS, choices=PAIRS)
    parser.add_argument("--parts", nargs="*", default=PARTS[:4], choices=PARTS)
    parser.add_argument("--image_size", type=int, help="in place of the recipe's")
    options = parser.parse_args()
    size = [f"--model.image_size={options.image_size}"] if options.image_size else []
    label = f"{options.recipe}@{options.image_size}" if size else options.recipe
    for name in options.pairs:
        (source, target), data, work = name.split("-"), options.data, options.work
        run = work / f"{label}-{name}"
        split = [
            "--data.test_share=0",
            "--class_map",
            class_map(data, source, target, work),
            "--baselines=[]",
        ]
        fit_once(run, "--config", options.recipe, "--data.root", data / source, *split, *size)
        model = scenewise.load(run / "best.ckpt")
        listed = domains.list_target(
            data / target, class_map(data, target, source, work), model.classes, True
        )
        pair = Pair(model, survey(listed, model.spec).usable(False))
        targets = pair.targets()
        for part in options.parts:
            if part == "default":
                result = {kind: score(pair.prepare(scenes)) for kind, scenes in targets.items()}
            elif part in targets:
                result = options_and_papers(pair, targets[part])
            else:
                result = time_share(pair, run) if part == "time" else transfer(pair)
            record("adaptation", f"{label}/{name}/{part}", result)


if __name__ == "__main__":
    main()
