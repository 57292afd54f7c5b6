"""`dsfatn` beside TorchGeo under every kind of noise. Writes results/robustness.json.

    python benchmarks/robustness.py CLASS_FOLDERS

It scores the two models that speed.py left, on their test scenes. Under each kind, a scene draws one of the
five levels, so a figure estimates the mean over the levels at a fifth of the cost.
"""

import argparse
import statistics
from pathlib import Path

import torch
from common import record
from peers.torchgeo_task import TorchGeo

import scenewise
from scenewise.corruptions.suites import NO_NOISE, SUITES, Corruption
from scenewise.evaluation.noise import score_under_noise

LEVEL_BY_LEVEL = ("salt_pepper", "occlusion")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    work = options.work / options.data.name
    ours, peer = scenewise.load(work / "dsfatn" / "best.ckpt"), TorchGeo()
    peer.bind(ours.classes, ours.spec, pretrained=False)
    peer.task.load_state_dict(torch.load(work / "torchgeo.pt"))
    unseen = [kind for kind in SUITES["full"] if kind not in ours.noise_seen()]
    noises = {"clean": NO_NOISE} | {kind: Corruption(kind, None) for kind in unseen}
    noises |= {f"{kind} {level}": Corruption(kind, level) for kind in LEVEL_BY_LEVEL for level in (1, 3, 5)}
    result = {}
    for name, model in {"dsfatn": ours, "TorchGeo": peer}.items():
        rows = score_under_noise(name, model, ours.scene_set.part("test"), list(noises.values()))
        scores = {label: round(100 * row.accuracy, 2) for label, row in zip(noises, rows, strict=True)}
        loss = scores["clean"] - statistics.fmean(scores[kind] for kind in unseen)
        result[name] = scores | {"loss on unseen kinds": round(loss, 2)}
    record("robustness", options.data.name, {"scenes": len(ours.scene_set.part("test")), **result})


if __name__ == "__main__":
    main()
