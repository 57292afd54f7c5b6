"""`dsfatn` and `frozen` beside TorchGeo, under every kind of damage. Writes results/robustness.json.

    python benchmarks/robustness.py CLASS_FOLDERS [--every 2 --test_every 2 --peer_size 112]

All models get the same training and test scenes. TorchGeo is trained twice: on clean scenes, and with the
damaged copies that `dsfatn` trains on. Under each kind a scene draws one of the five levels, so a figure
estimates the mean over the levels at a fifth of the cost. A model in the work folder is not trained again.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from common import measure, record

import scenewise
from scenewise.corruptions.kinds import FIELD
from scenewise.corruptions.suites import NO_NOISE, SUITES, Corruption
from scenewise.evaluation.scoring import Outcome
from scenewise.models.base.running import class_probabilities
from scenewise.storage.checkpoint import save

GROUPS = {
    "named": (*FIELD, "cloud"),
    "held_out": SUITES["held_out"],
    "full": tuple(kind for kind in SUITES["full"] if kind not in SUITES["paper"] or kind == "scale"),
}
PAPER = (("salt_pepper", 5), ("occlusion", 2), ("occlusion", 5))
MODELS = ("dsfatn", "frozen", "TorchGeo", "TorchGeo with copies")


def trained(name: str, data: scenewise.SceneDataModule, work: Path, size: int) -> scenewise.SceneClassifier:
    path = work / f"{name.replace(' ', '_')}.ckpt"
    if not name.startswith("TorchGeo"):
        if not path.exists():
            options = {"data": {"manifest": str(data.manifest)}, "trainer": {"logger": False}}
            save(scenewise.fit(name, data.root, baselines=[], **options).model, path)
        return scenewise.load(path)
    from peers import torchgeo_task

    if not path.exists():
        flags = ["--manifest", data.manifest, "--size", size, "--goal", 100, "--out", path]
        measure(
            [sys.executable, torchgeo_task.__file__, data.root, *flags, *["--copies"] * ("copies" in name)]
        )
    peer = torchgeo_task.TorchGeo(size)
    peer.bind(data.scene_set.classes, data.scene_set.spec, pretrained=False)
    peer.task.load_state_dict(torch.load(path))
    return peer


def with_interval(by_scene: np.ndarray) -> list[float]:
    """A mean in percent and its 95% interval. Scenes are resampled, as all kinds share them."""
    means = np.random.default_rng(0).choice(by_scene, (4000, len(by_scene))).mean(1)
    return [round(100 * float(value), 1) for value in (by_scene.mean(), *np.quantile(means, [0.025, 0.975]))]


def scores(model: scenewise.SceneClassifier, scenes: list) -> dict[str, list[float]]:
    """Each figure as the percentage, then the ends of its interval: Wilson's, for a single kind."""
    noises = {"clean": NO_NOISE} | {
        kind: Corruption(kind, None) for kinds in GROUPS.values() for kind in kinds
    }
    noises |= {f"{kind} {level}": Corruption(kind, level) for kind, level in PAPER}
    right, figures = {}, {}
    for label, noise in noises.items():
        outcome = Outcome(model, scenes, class_probabilities(model, model.features(scenes, noise)))
        right[label], metrics = outcome.right.double().numpy(), outcome.metrics
        figures[label] = [round(100 * one, 1) for one in (metrics["accuracy"], *metrics["accuracy_interval"])]
        print(label, figures[label], file=sys.stderr, flush=True)
    means = {group: np.mean([right[kind] for kind in kinds], 0) for group, kinds in GROUPS.items()}
    figures |= {f"mean of {group}": with_interval(mean) for group, mean in means.items()}
    return figures | {"loss on full": with_interval(right["clean"] - means["full"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("--every", type=int, default=1, help="2 takes every second scene of each split")
    parser.add_argument("--test_every", type=int, default=1, help="thins the test scenes further")
    parser.add_argument("--peer_size", type=int, default=224, help="the side of TorchGeo's input")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    options = parser.parse_args()
    work = options.work / options.data.name / f"robustness_{options.every}_{options.peer_size}"
    work.mkdir(parents=True, exist_ok=True)
    whole = scenewise.SceneDataModule(options.data).scene_set
    kept = [scene for split in ("train", "val", "test") for scene in whole.part(split)[:: options.every]]
    replace(whole, scenes=kept).write_split(work / "split.csv")
    data = scenewise.SceneDataModule(options.data, manifest=work / "split.csv")
    test = data.scene_set.part("test")[:: options.test_every]
    for name in options.models:
        model = trained(name, data, work, options.peer_size)
        sizes = {"scenes": len(kept), "test scenes": len(test), "side": model.image_size}
        record("robustness", f"{options.data.name}: {name}", sizes | scores(model, test))


if __name__ == "__main__":
    main()
