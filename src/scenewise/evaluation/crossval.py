"""The papers' protocols: k folds, or repeated random splits."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scenewise.data.sets.module import SceneDataModule
from scenewise.data.sets.scenes import SceneSet
from scenewise.data.sets.splits import folds
from scenewise.evaluation.metrics import summarise
from scenewise.support.console import notice
from scenewise.support.errors import require

_HEADLINES = ("accuracy", "kappa", "macro_f1")


def rounds(
    data: SceneDataModule, validate: bool, count: int = 5, train_share: float | None = None
) -> list[SceneSet]:
    """The splits of a protocol. Any split that the set came with is set aside.

    Args:
        data: The scenes, the seed and the validation share.
        validate: Whether to keep validation scenes, which come out of the training side. The test scenes
            are the same either way.
        count: The number of folds, or of repeats.
        train_share: The share of each class on the training side of each repeat; None for folds.
    """
    require(train_share is None or 0 < train_share < 1, "`train_share` must lie between 0 and 1")
    require(count >= (1 if train_share else 2), "`folds` must be 2 or more, and `repeats` 1 or more")
    surveyed = data.survey()
    if any(scene.split for scene in surveyed):
        notice("cross-validation makes its own splits, and ignores those that the set came with")
    scenes = [replace(scene, split="") for scene in surveyed]
    val_share = data.val_share if validate else 0
    if train_share:
        sets = [
            data.divide(scenes, val_share * train_share, 1 - train_share, data.seed + k) for k in range(count)
        ]
    else:
        sets = [data.divide(fold, val_share, 0, data.seed) for fold in folds(scenes, count, data.seed)]
    require(
        all(one.part("test") for one in sets), f"{data.root}: has too few scenes or groups for this protocol"
    )
    return sets


def combine(each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Every round's figures, their mean and sample deviation, and per-class figures over all rounds."""
    confusion = np.sum([figures["confusion"] for figures in each], axis=0)
    truth, predicted = (np.repeat(axis.ravel(), confusion.ravel()) for axis in np.indices(confusion.shape))
    columns = {key: [figures[key] for figures in each] for key in _HEADLINES}
    mean = {key: statistics.fmean(values) for key, values in columns.items()}
    spread = {key: statistics.stdev(values) if len(each) > 1 else 0.0 for key, values in columns.items()}
    pooled = summarise(truth, predicted, each[0]["classes"])
    del pooled["accuracy_interval"]  # the rounds share scenes, so it would be too narrow
    return {**pooled, **mean, "mean": mean, "spread": spread, "folds": list(each)}
