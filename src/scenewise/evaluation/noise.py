"""The noise benchmark: every model meets the same noisy pixels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from scenewise.corruptions.suites import Corruption
from scenewise.data.sets.scenes import Scene
from scenewise.evaluation.scoring import Outcome
from scenewise.models.base import SceneClassifier
from scenewise.models.base.running import class_probabilities
from scenewise.support.console import track


@dataclass(frozen=True)
class NoiseResult:
    """One row of ``benchmark.csv``."""

    model: str
    corruption: str
    level: int
    accuracy: float
    kappa: float
    n: int
    setting: str
    seen_in_training: bool
    accuracy_low: float  # the 95% Wilson interval
    accuracy_high: float


def score_under_noise(
    name: str, model: SceneClassifier, scenes: Sequence[Scene], corruptions: Sequence[Corruption]
) -> list[NoiseResult]:
    """A row for each corruption."""
    results = []
    for noise in track(corruptions, f"Benchmark {name}"):
        figures = Outcome(model, scenes, class_probabilities(model, model.features(scenes, noise))).metrics
        scores = figures["accuracy"], figures["kappa"], figures["n"]
        seen = noise.kind in model.noise_seen()
        results.append(
            NoiseResult(
                name,
                noise.kind,
                noise.level or 0,
                *scores,
                noise.setting,
                seen,
                *figures["accuracy_interval"],
            )
        )
    return results


def by_kind(results: Sequence[NoiseResult]) -> Mapping[str, Mapping[str, list[NoiseResult]]]:
    """Kind → model → its rows, in order of level."""
    grouped: dict[str, dict[str, list[NoiseResult]]] = {}
    for result in results:
        grouped.setdefault(result.corruption, {}).setdefault(result.model, []).append(result)
    return grouped
