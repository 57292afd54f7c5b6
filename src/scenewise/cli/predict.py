"""``scenewise predict``"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from scenewise.cli.labelling import FileCommand
from scenewise.cli.results import feature_loader
from scenewise.data.scenes import Scene
from scenewise.evaluation.cluster import lightning_loop
from scenewise.evaluation.predictions import write_predictions
from scenewise.features.table import FeatureTable
from scenewise.support.console import is_first_process
from scenewise.support.errors import require


class Predict(FileCommand):
    """Labels images."""

    name = "predict"
    ready_model = True

    def write(self, out: Path, scenes: Sequence[Scene], features: FeatureTable) -> None:
        with lightning_loop():
            batches: Any = self.trainer.predict(self.model, feature_loader(features, [0] * len(scenes)))
        require(bool(batches), "--trainer.limit_predict_batches leaves nothing to label")
        probabilities = torch.cat(batches)
        if is_first_process():
            write_predictions(out, scenes[: len(probabilities)], probabilities, self.model.classes)


def main(argv: list[str]) -> None:
    """Run the command."""
    Predict(argv).execute()
