"""``scenewise fit``"""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import yaml
from lightning import Callback
from lightning.pytorch.cli import LightningArgumentParser

from scenewise.cli import results
from scenewise.cli.command import Command
from scenewise.corruptions.suites import suite
from scenewise.evaluation.baselines import Baselines
from scenewise.evaluation.cluster import lightning_loop
from scenewise.evaluation.noise import NoiseResult, score_under_noise
from scenewise.evaluation.report import describe, write_report
from scenewise.evaluation.run_folder import MODELS, REPORTS, is_unfinished
from scenewise.evaluation.tracking import Tracker, tracking
from scenewise.evaluation.training import KeepBest
from scenewise.models.checkpoint import read_checkpoint, restore
from scenewise.models.record import check_resumable
from scenewise.support.console import is_first_process, notice, say
from scenewise.support.errors import require
from scenewise.support.files import write_json, write_text


class Fit(Command):
    """Trains, fits the baselines, and tests the best epoch."""

    name = "fit"
    resumes = True

    def add_options(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--baselines", type=list[str], default=[], help="Recipes to fit beside it, as [bovw]."
        )
        parser.add_argument(
            "--suite", type=Literal["paper", "full"] | None, help="Also run this noise benchmark."
        )

    def extra_callbacks(self) -> list[Callback]:
        self.keep_best = KeepBest()
        return [self.keep_best, *([Baselines(self.config.baselines)] if self.config.baselines else [])]

    def execute(self) -> None:
        resume = self.checkpoint_path
        if resume and not self.config.run_dir and is_unfinished(resume.parent):
            self.config.run_dir = str(resume.parent)
        if resume and self.config.run_dir and Path(self.config.run_dir).resolve() == resume.parent.resolve():
            self.config.overwrite = True  # carrying a run on in its own folder
        run = self.run_folder()
        if run.interrupted and not self.config.overwrite and (run.path / "last.ckpt").is_file():
            resume = run.path / "last.ckpt"
            notice(f"carrying on from {resume}; --overwrite would start again")
        scene_set = self.datamodule.scene_set
        if resume:
            checkpoint = read_checkpoint(resume)
            require("optimizer_states" in checkpoint, f"{resume}: holds no training state to resume from")
            earlier = restore(checkpoint, resume, kind=type(self.model))
            check_resumable(earlier.scene_set, scene_set)
            scene_set = self.datamodule.scene_set = replace(scene_set, spec=earlier.spec)
        if not self.model.classes:  # a fault in the backbone shows before the folder is touched
            self.model.bind(scene_set.classes, scene_set.spec)
        self.start()
        with run.writing(clear=REPORTS if resume else REPORTS + MODELS) as folder:
            self.open_loggers(folder)
            with tracking(self.trainer) as tracker:
                self._record_settings(folder, tracker)
                self._train(folder, resume)
                self._test(folder, tracker)
        results.announce(folder)

    def _record_settings(self, folder: Path, tracker: Tracker) -> None:
        settings = self.settings()
        if is_first_process():
            write_text(folder / "config.yaml", yaml.safe_dump(settings, sort_keys=False, allow_unicode=True))
            self.datamodule.scene_set.write_split(folder / "split.csv")
        tracker.settings(settings)
        self._run_settings = {key: value for key, value in settings.items() if key != "model"}

    def _baselines(self) -> list[Baselines]:
        return [callback for callback in vars(self.trainer)["callbacks"] if isinstance(callback, Baselines)]

    def _train(self, folder: Path, resume: Path | None) -> None:
        self.keep_best.folder, self.model.run_settings = folder, self._run_settings
        for callback in self._baselines():
            callback.folder = callback.folder or folder / "baselines"
        with lightning_loop():
            self.trainer.fit(
                self.model.train(), datamodule=self.datamodule, ckpt_path=resume, weights_only=True
            )

    def _test(self, folder: Path, tracker: Tracker) -> None:
        tracker.checkpoint(folder / "best.ckpt")
        scene_set, title = self.datamodule.scene_set, f"Training run {folder.resolve().name}"
        test, counts = (
            scene_set.part("test"),
            [len(scene_set.part(split)) for split in ("train", "val", "test")],
        )
        facts = {
            "Data": scene_set.root.name,
            "Scenes": "{:,} for training, {:,} for validation, {:,} for testing".format(*counts),
        }
        if not test:
            say(f"No scenes were kept for testing. The model is {folder / 'best.ckpt'}")
            if is_first_process():
                write_json(folder / "metrics.json", {"classes": scene_set.classes, "n": 0})
                write_report(folder / "report.html", title, describe(self.model) | facts, None)
            return
        outcome = results.run_evaluation(self.trainer, self.model, test, "test")
        metrics: dict[str, Any] = dict(outcome.metrics)
        models = {"model": self.model}
        for callback in self._baselines():
            models |= callback.models
            for key, found in (("baselines", callback.results), ("failed_baselines", callback.failures)):
                metrics |= {key: metrics.get(key, {}) | found} if found else {}
        results.publish_metrics(folder, tracker, "test", metrics)
        noise: list[NoiseResult] = []
        if self.config.suite:
            for name, model in models.items():
                noise += score_under_noise(name, model, test, suite(self.config.suite))
            results.publish_noise(folder, tracker, noise)
        if is_first_process():
            write_report(folder / "report.html", title, facts, outcome, metrics, noise)


def main(argv: list[str]) -> None:
    """Run the command."""
    Fit(argv).execute()
