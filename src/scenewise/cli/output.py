"""The workflows' results as tables in the terminal."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from scenewise.support.console import say, show_table


def show_metrics(split: str, metrics: Mapping[str, Any]) -> None:
    """The headline figures of a model and its baselines."""
    rows = [
        [
            name,
            f"{100 * one['accuracy']:.2f}",
            f"{one['kappa']:.3f}",
            f"{100 * one['macro_f1']:.2f}",
            one["n"],
        ]
        for name, one in {"model": metrics, **metrics.get("baselines", {})}.items()
    ]
    show_table([split, "accuracy %", "kappa", "macro F1 %", "scenes"], rows)


def show_held_out(metrics: Mapping[str, Any]) -> None:
    """The cross-validated figures of a model that labels pixels."""
    if metrics["n"]:
        low, high = metrics["accuracy_interval"]
        say(
            f"On {metrics['n']:,} held-out labels: accuracy {metrics['accuracy']:.1%} "
            f"(95% interval {low:.1%} to {high:.1%}), macro F1 {metrics['macro_f1']:.1%}"
        )


def show_noise(results: Sequence[Mapping[str, Any]]) -> None:
    """The rows of ``benchmark.csv``, a line for each model and kind."""
    kinds = {key: list(rows) for key, rows in groupby(results, itemgetter("model", "corruption"))}
    lines = [
        [
            f"{model}: {kind}{'*' * rows[0]['seen_in_training']}",
            *(f"{100 * row['accuracy']:.1f}" for row in kinds[model, "clean"] + rows),
        ]
        for (model, kind), rows in kinds.items()
        if kind != "clean"
    ]
    levels = sorted({row["level"] for row in results} - {0})
    show_table(["accuracy % (* seen in training)", "clean", *(f"level {level}" for level in levels)], lines)
