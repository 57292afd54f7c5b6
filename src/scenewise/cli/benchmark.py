"""``scenewise benchmark``"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from lightning.pytorch.cli import LightningArgumentParser

from scenewise.cli import results
from scenewise.cli.command import Command
from scenewise.corruptions.suites import suite
from scenewise.evaluation.noise import NoiseResult, score_under_noise
from scenewise.evaluation.report import write_report
from scenewise.evaluation.scoring import evaluate, scenes_to_score
from scenewise.evaluation.tracking import tracking
from scenewise.models.base import SceneClassifier
from scenewise.models.checkpoint import load
from scenewise.support.console import is_first_process, notice


class Benchmark(Command):
    """Scores checkpoints under noise."""

    name = "benchmark"
    takes_model = False

    def add_options(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("checkpoints", nargs="+", metavar="CKPT", help="The report is about the first.")
        parser.add_argument(
            "--suite", type=Literal["paper", "full"], default="paper", help="The kinds of noise."
        )
        parser.add_argument(
            "--model.repair", type=bool | None, help="Switch repair on or off in every model."
        )

    def _load(self, path: Path) -> SceneClassifier:
        model = self.reading_as_told(load(path))
        if self.config.model.repair is not None:
            model.repair = self.config.model.repair
        return model

    def execute(self) -> None:
        run = self.run_folder()
        paths = list(dict.fromkeys(Path(path).expanduser().absolute() for path in self.config.checkpoints))
        models = {name: self._load(path) for name, path in zip(model_names(paths), paths, strict=True)}
        chosen = {name: scenes_to_score(model, self.datamodule) for name, model in models.items()}
        if len({frozenset(scene.digest for scene in scenes) for scenes, _ in chosen.values()}) > 1:
            notice(
                "these checkpoints have different test scenes, so their figures are not strictly comparable"
            )
        device = self.start()
        with run.writing() as folder:
            self.open_loggers(folder)
            with tracking(self.trainer) as tracker:
                tracker.settings(self.settings())
                rows: list[NoiseResult] = []
                for name, model in models.items():
                    rows += score_under_noise(
                        name, model.to(device), chosen[name][0], suite(self.config.suite)
                    )
                    model.cpu()
                results.publish_noise(folder, tracker, rows)
            first = next(iter(models))
            outcome = evaluate(models[first].to(device), chosen[first][0])
            if is_first_process():
                facts = {"Scored on": chosen[first][1], "Suite": self.config.suite}
                write_report(folder / "report.html", f"{first} under noise", facts, outcome, noise=rows)
        results.announce(folder)


def model_names(paths: Sequence[Path]) -> list[str]:
    """Short, distinct names: a run's for its ``best.ckpt``, else the file's, else the part that differs."""
    names = [path.parent.name if path.stem == "best" else path.stem for path in paths]
    if len(set(names)) == len(names):
        return names
    shared = os.path.commonpath(paths)
    return [path.relative_to(shared).as_posix().removesuffix(".ckpt") for path in paths]


def main(argv: list[str]) -> None:
    """Run the command."""
    Benchmark(argv).execute()
