"""The figures in ``metrics.json``."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binomtest
from sklearn.metrics import cohen_kappa_score, confusion_matrix, precision_recall_fscore_support


def summarise(truth: ArrayLike, predicted: ArrayLike, classes: Sequence[str]) -> dict[str, Any]:
    """All figures for predictions given as class indices. The confusion matrix has a row a true class."""
    truth, predicted, labels = np.asarray(truth), np.asarray(predicted), np.arange(len(classes))
    with warnings.catch_warnings(action="ignore"):  # scikit-learn warns of absent and of single classes
        confusion = confusion_matrix(truth, predicted, labels=labels)
        precision, recall, f1, n = precision_recall_fscore_support(
            truth, predicted, labels=labels, zero_division=0
        )
        kappa = round(cohen_kappa_score(truth, predicted), 12) + 0.0  # chance is 0, and never prints as -0
    right = int(confusion.trace())
    interval = binomtest(right, len(truth)).proportion_ci(0.95, method="wilson")
    occurring = confusion.sum(0) + confusion.sum(1) > 0
    return {
        "accuracy": right / len(truth),
        "accuracy_interval": [float(interval.low), float(interval.high)],
        "kappa": float(np.nan_to_num(kappa, nan=1)),  # 0 / 0 where all is one class, and all is right
        "macro_f1": float(f1[occurring].mean()),
        "per_class": {
            name: {
                "precision": float(precision[k]),
                "recall": float(recall[k]),
                "f1": float(f1[k]),
                "n": int(n[k]),
            }
            for k, name in enumerate(classes)
        },
        "confusion": confusion.tolist(),
        "classes": list(classes),
        "n": len(truth),
    }


def calibration_error(confidence: ArrayLike, right: ArrayLike, bins: int = 10) -> float:
    """The expected calibration error (Guo et al. 2017): the mean gap between confidence and accuracy."""
    confidence = np.asarray(confidence, dtype=float)
    places = np.minimum(confidence * bins, bins - 1).astype(int)
    return float(np.abs(np.bincount(places, confidence - np.asarray(right))).sum() / len(confidence))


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
