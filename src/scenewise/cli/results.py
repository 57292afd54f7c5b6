"""The last steps that the scoring commands share: files, loggers and the terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lightning import Trainer
from torch.utils.data import DataLoader

from scenewise.corruptions.suites import CLEAN, LEVELS
from scenewise.data.datasets import whole_loader
from scenewise.data.scenes import Scene
from scenewise.evaluation import noise
from scenewise.evaluation.cluster import lightning_loop
from scenewise.evaluation.scoring import Outcome, evaluate
from scenewise.evaluation.tracking import Tracker
from scenewise.features.table import FeatureTable
from scenewise.models.base import SceneClassifier
from scenewise.models.batches import FeatureDataset
from scenewise.support.console import is_first_process, say, show_table
from scenewise.support.files import write_json


def feature_loader(features: FeatureTable, labels: Sequence[int]) -> DataLoader[Any]:
    """Extracted features for the trainer's evaluation loops."""
    return whole_loader(FeatureDataset(features, labels), batch_size=256)


def run_evaluation(trainer: Trainer, model: SceneClassifier, scenes: Sequence[Scene], split: str) -> Outcome:
    """Score the scenes, and pass them through Lightning's loop for the user's callbacks and loggers."""
    outcome = evaluate(model.to(trainer.strategy.root_device), scenes)
    if outcome.features is not None:
        loop = trainer.validate if split == "val" else trainer.test
        with lightning_loop():
            loop(model, feature_loader(outcome.features, model.labels(scenes).tolist()), verbose=False)
    model.to(trainer.strategy.root_device).eval()
    return outcome


def publish_metrics(folder: Path, tracker: Tracker, split: str, metrics: Mapping[str, Any]) -> None:
    """Write ``metrics.json``, log it, and print the headline figures."""
    if is_first_process():
        write_json(folder / "metrics.json", metrics)
    tracker.metrics(split, metrics)
    models = {"model": metrics, **metrics.get("baselines", {})}
    rows = [
        [
            name,
            f"{100 * one['accuracy']:.2f}",
            f"{one['kappa']:.3f}",
            f"{100 * one['macro_f1']:.2f}",
            one["n"],
        ]
        for name, one in models.items()
    ]
    show_table([split, "accuracy %", "kappa", "macro F1 %", "scenes"], rows)


def publish_noise(folder: Path, tracker: Tracker, results: Sequence[noise.NoiseResult]) -> None:
    """Write ``benchmark.csv``, log it, and print it by kind."""
    if is_first_process():
        noise.write_results(folder / "benchmark.csv", results)
    tracker.table("benchmark", noise.COLUMNS, (list(asdict(result).values()) for result in results))
    tracker.numbers({f"benchmark/{r.model}/{r.corruption}_{r.level}": r.accuracy for r in results})
    kinds = dict(noise.by_kind(results))
    clean = kinds.pop(CLEAN)
    rows = [
        [
            f"{model}: {kind}{'*' * own[0].seen_in_training}",
            *(f"{100 * r.accuracy:.1f}" for r in clean[model] + own),
        ]
        for model in clean
        for kind, models in kinds.items()
        for own in [models[model]]
    ]
    show_table(["accuracy % (* seen in training)", "clean", *(f"level {level}" for level in LEVELS)], rows)


def announce(folder: Path) -> None:
    """Say where the report is."""
    say(f"Report: {folder / 'report.html'}")
