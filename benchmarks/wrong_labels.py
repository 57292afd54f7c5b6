"""How well wrong labels are found, and what leaving them out wins. Writes results/wrong_labels.json.

    python benchmarks/wrong_labels.py CLASS_FOLDERS [CLASS_FOLDERS ...]

It changes training labels at random, twice at each rate, and scores the true labels of the test split.
The features are those of `frozen`.
"""

import argparse
import time
from pathlib import Path

import torch
from common import record

from scenewise import SceneDataModule
from scenewise.features.store import FeatureStore
from scenewise.heads.review import find_suspects
from scenewise.models import Frozen


def trial(model: Frozen, train: tuple, test: tuple, rate: float, seed: int) -> dict[str, float]:
    (features, truth), classes, draws = train, len(model.classes), torch.Generator().manual_seed(seed)
    wrong = torch.randperm(len(truth), generator=draws) < rate * len(truth)
    labels = torch.where(
        wrong, (truth + torch.randint(1, classes, truth.shape, generator=draws)) % classes, truth
    )
    start, listed = time.process_time(), torch.zeros_like(wrong)
    listed[[one.scene for one in find_suspects(FeatureStore.of([features], len(truth)), labels)]] = True
    figures = {"listed": float(listed.sum()), "cpu_seconds": time.process_time() - start}
    if rate:
        figures |= {
            "precision": float(wrong[listed].float().mean()),
            "recall": float(listed[wrong].float().mean()),
        }
    for name, kept in (("accuracy", torch.ones_like(wrong)), ("accuracy without suspects", ~listed)):
        model.head.fit(FeatureStore.of([features[kept]], int(kept.sum())), labels[kept], classes)
        figures[name] = 100 * float((model.head(test[0]).argmax(1) == test[1]).float().mean())
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("roots", type=Path, nargs="+")
    for root in parser.parse_args().roots:
        scenes, model = (
            SceneDataModule(root).scene_set,
            Frozen(),
        )
        model.bind(scenes.classes, scenes.spec)
        train, test = (
            (model.features(part).tensor(), model.labels(part))
            for part in map(scenes.part, ("train", "test"))
        )
        suspects = find_suspects(FeatureStore.of([train[0]], len(train[1])), train[1])
        named = {scenes.part("train")[one.scene].name: scenes.classes[one.suggested] for one in suspects}
        result = {"training scenes": len(train[1]), "suspects as published": named}
        for rate in (0, 0.1, 0.2):
            trials = [trial(model, train, test, rate, seed) for seed in range(2 if rate else 1)]
            result[f"{rate:.0%} wrong"] = {
                k: round(sum(t[k] for t in trials) / len(trials), 3) for k in trials[0]
            }
        record("wrong_labels", root.name, result)


if __name__ == "__main__":
    main()
