"""Make checkpoints/land_use.ckpt from UC Merced, and score it. Writes results/land_use_model.json.

python benchmarks/land_use_model.py DATA
"""

import argparse
from dataclasses import replace
from pathlib import Path

import torch
from common import record
from lightning import seed_everything

import scenewise
from scenewise.corruptions.suites import MIXED_FROM, NO_NOISE, Corruption
from scenewise.evaluation.noise import score_under_noise
from scenewise.evaluation.scoring import evaluate
from scenewise.evaluation.training import fit_on_device
from scenewise.models.frozen import Frozen
from scenewise.storage.checkpoint import READY_MODEL, save_without_backbone

ONE_FOOT = 0.3048


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = scenewise.SceneDataModule(parser.parse_args().data, resolution=ONE_FOOT, seed=0)
    seed_everything(0)
    model = Frozen(gamma=1.0, penalty=0.03)
    fit_on_device(model, data, torch.device("cpu"))
    model.scene_set = replace(data.scene_set, root=Path("ucmerced"))  # no path of the machine that made it
    save_without_backbone(model, READY_MODEL)

    model, test = scenewise.load(READY_MODEL), data.scene_set.part("test")
    figures = evaluate(model, test).metrics
    noise = [NO_NOISE, *(Corruption(kind, level) for kind in MIXED_FROM for level in (2, 5))]
    result = {
        key: figures[key] for key in ("accuracy", "accuracy_interval", "kappa", "calibration_error", "n")
    }
    result |= {
        f"{r.corruption} {r.level}": round(r.accuracy, 4) for r in score_under_noise("", model, test, noise)
    }
    record("land_use_model", "held_out", result | {"bytes": READY_MODEL.stat().st_size})


if __name__ == "__main__":
    main()
