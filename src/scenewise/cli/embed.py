"""``scenewise embed``"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scenewise.cli.labelling import FileCommand
from scenewise.data.fitting import fit_spec
from scenewise.data.scenes import Scene
from scenewise.data.survey import Survey, survey
from scenewise.features.table import FeatureTable
from scenewise.support.console import is_first_process
from scenewise.support.errors import require
from scenewise.support.files import atomic


class Embed(FileCommand):
    """Writes one feature vector a scene, from a checkpoint or from a recipe's frozen backbone."""

    name = "embed"

    def survey(self, scenes: Sequence[Scene]) -> Survey:
        if self.config.ckpt_path:
            return super().survey(scenes)
        require(self.model.embeds_untrained, "this recipe learns its features; fit it, and give --ckpt_path")
        readable = survey(scenes)
        if not readable.scenes:
            return readable
        self.model.bind(["unlabelled"], fit_spec(readable.scenes, self.datamodule.reading))
        fitting = super().survey(readable.scenes)
        return Survey(fitting.scenes, readable.failures + fitting.failures)

    def write(self, out: Path, scenes: Sequence[Scene], features: FeatureTable) -> None:
        if is_first_process():
            paths = np.array([str(scene.path) for scene in scenes])
            with atomic(out) as partial, partial.open("wb") as file:
                np.savez(file, paths=paths, features=self.model.embeddings(features).numpy())


def main(argv: list[str]) -> None:
    """Run the command."""
    Embed(argv).execute()
