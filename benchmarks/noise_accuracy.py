"""Five-fold accuracy of a recipe, clean and under noise. Writes results/noise_accuracy.json.

    python benchmarks/noise_accuracy.py DATA dsfatn --suite paper
    python benchmarks/noise_accuracy.py DATA dsfatn --levels 2 5 --no_repair --first_folds 1

The folds, the training and the noise are those of `scenewise crossval` and `scenewise benchmark`.
"""

import argparse
import logging
import statistics
import warnings
from collections import defaultdict
from pathlib import Path

import torch
from common import record
from lightning import seed_everything

from scenewise import SceneDataModule
from scenewise.corruptions.suites import MIXED, MIXED_FROM, NO_NOISE, Corruption, suite
from scenewise.evaluation.crossval import rounds
from scenewise.evaluation.noise import score_under_noise
from scenewise.evaluation.training import fit_on_device
from scenewise.storage.recipes import read_recipe, recipe_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("recipe")
    parser.add_argument("--suite", choices=["paper", "full"])
    parser.add_argument("--levels", type=int, nargs="*", default=[], help="of the paper's three noise kinds")
    parser.add_argument("--no_repair", action="store_true")
    parser.add_argument("--first_folds", type=int, default=5, help="stop after this many of the five")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)

    settings = read_recipe(options.recipe)
    if options.no_repair:
        settings["model"].setdefault("init_args", {})["repair"] = False
    chosen = [Corruption(kind, level) for kind in (*MIXED_FROM, MIXED) for level in options.levels]
    corruptions = suite(options.suite) if options.suite else [NO_NOISE, *chosen]
    data, device = SceneDataModule(options.data), torch.device("cuda" if torch.cuda.is_available() else "cpu")
    scores = defaultdict(list)
    folds = rounds(data, recipe_model(settings, options.recipe).needs_validation)
    for data.scene_set in folds[: options.first_folds]:
        seed_everything(0)
        model = recipe_model(settings, options.recipe)
        fit_on_device(model, data, device, **settings.get("trainer", {}))
        for row in score_under_noise(options.recipe, model, data.scene_set.part("test"), corruptions):
            scores[f"{row.corruption} {row.level}"].append(100 * row.accuracy)
    result = {
        name: {
            "mean": round(statistics.fmean(each), 2),
            "deviation": round(statistics.stdev(each), 2) if len(each) > 1 else None,
            "folds": " ".join(f"{one:.2f}" for one in each),
        }
        for name, each in scores.items()
    }
    record(
        "noise_accuracy", f"{options.data.name} {options.recipe}{' no_repair' * options.no_repair}", result
    )


if __name__ == "__main__":
    main()
