"""The figures in ``metrics.json``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.stats import binomtest
from torchmetrics.functional import classification as metrics


def summarise(truth: ArrayLike, predicted: ArrayLike, classes: Sequence[str]) -> dict[str, Any]:
    """All figures for predictions given as class indices. The confusion matrix has a row a true class."""
    guesses, labels = (torch.tensor(np.asarray(one), dtype=torch.long) for one in (predicted, truth))
    given = guesses, labels, max(len(classes), 2)
    confusion = metrics.multiclass_confusion_matrix(*given)[: len(classes), : len(classes)]
    by_class = {
        "precision": metrics.multiclass_precision(*given, average="none"),
        "recall": metrics.multiclass_recall(*given, average="none"),
        "f1": metrics.multiclass_f1_score(*given, average="none"),
    }
    right, count = int(confusion.trace()), int(confusion.sum())
    interval = binomtest(right, count).proportion_ci(0.95, method="wilson")
    return {
        "accuracy": right / count,
        "accuracy_interval": [float(interval.low), float(interval.high)],
        "kappa": _figure(metrics.multiclass_cohen_kappa(*given).nan_to_num(1)),  # 0 / 0: one class, all right
        "macro_f1": _figure(
            metrics.multiclass_f1_score(*given, average="macro")
        ),  # of the classes that occur
        "per_class": {
            name: {
                **{key: _figure(values[k]) for key, values in by_class.items()},
                "n": int(confusion[k].sum()),
            }
            for k, name in enumerate(classes)
        },
        "confusion": confusion.tolist(),
        "classes": list(classes),
        "n": count,
    }


def _figure(value: torch.Tensor) -> float:
    """Without float32's stray digits, so that 0.8 is 0.8 and chance never prints as -0."""
    return round(float(value), 7) + 0.0


def calibration_error(confidence: ArrayLike, right: ArrayLike, bins: int = 10) -> float:
    """The expected calibration error (Guo et al. 2017): the mean gap between confidence and accuracy."""
    below_one = torch.tensor(np.asarray(confidence, dtype=float)).clamp(
        0, 1 - 1e-9
    )  # 1 belongs in the last bin
    return float(metrics.binary_calibration_error(below_one, torch.tensor(np.asarray(right)).long(), bins))


def paired_test(model_right: ArrayLike, baseline_right: ArrayLike) -> dict[str, Any]:
    """McNemar's exact test of whether two models, scored on the same scenes, differ in accuracy."""
    ours, theirs = np.asarray(model_right, dtype=bool), np.asarray(baseline_right, dtype=bool)
    won, lost = int((ours & ~theirs).sum()), int((theirs & ~ours).sum())
    return {
        "difference": (won - lost) / len(ours),
        "only_model_right": won,
        "only_baseline_right": lost,
        "p_value": float(binomtest(won, won + lost).pvalue) if won + lost else 1.0,
    }
