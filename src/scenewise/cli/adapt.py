"""``scenewise adapt``"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch.cli import LightningArgumentParser

from scenewise.adaptation import domains
from scenewise.adaptation.pipeline import METHODS, Adaptation
from scenewise.adaptation.problem import Settings
from scenewise.cli import results
from scenewise.cli.command import Command
from scenewise.data.module import SceneDataModule
from scenewise.data.scenes import Scene, SceneSet
from scenewise.data.survey import survey
from scenewise.evaluation import adaptation_report
from scenewise.evaluation.predictions import write_predictions
from scenewise.evaluation.run_folder import MODELS, REPORTS
from scenewise.evaluation.tracking import Tracker, tracking
from scenewise.models.adapted import Adapted
from scenewise.models.base import SceneClassifier
from scenewise.models.checkpoint import save
from scenewise.support.console import is_first_process, notice, show_table
from scenewise.support.errors import require, unknown
from scenewise.support.files import write_json, write_text

_PAPER_SHARE = 0.22  # of the target's labels, which Yan et al. train on
_OPTIONS: dict[str, tuple[Any, Any, str]] = {
    "method": (str, "default", f"One of {', '.join(METHODS)}."),
    "shots": (int, 0, "Train on this many of the target's labelled scenes a class."),
    "train_share": (float, 0.0, "Train on this share of them; parameter_transfer takes 0.22 unless told."),
    "class_shares": (str | None, None, "default: a CSV file of the target's class,share, if you know them."),
    "subcategories": (int | None, None, "nsca: subcategories a class; else one for 28 source scenes."),
    "neighbours": (int, Settings.neighbours, "nsca and class_centroid: neighbours that set a direction."),
    "top_settings": (int, Settings.top_settings, "parameter_transfer: the source's best settings to try."),
}


class Adapt(Command):
    """Adapts a checkpoint. ``--data.root`` is the source's; class map, bands and range are the target's."""

    name = "adapt"
    needs_checkpoint = True

    def add_options(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--target", type=str, required=True, help="Images, class folders or a manifest.")
        parser.add_argument(
            "--ignore_labels", action="store_true", help="The target's folders are not classes."
        )
        parser.add_argument(
            "--join", nargs="+", action="append", metavar=("SET", "CLASS_MAP"), help="A further source set."
        )
        for name, (kind, default, description) in _OPTIONS.items():
            parser.add_argument(f"--{name}", type=kind, default=default, help=description)

    def reading_as_told(self, model: SceneClassifier) -> SceneClassifier:
        """The source's files are read as in training. An adapted model starts again from its source."""
        if isinstance(model, Adapted):
            notice("this checkpoint is already adapted, so its source model is adapted afresh")
            return model.origin()
        return model

    def _check_options(self) -> None:
        config = self.config
        if config.method not in METHODS:
            raise unknown("method", config.method, METHODS)
        require(
            config.shots >= 0 and 0 <= config.train_share <= 1,
            "--shots counts from 0; --train_share is 0 to 1",
        )
        require(not (config.shots and config.train_share), "give --shots or --train_share, not both")
        require(
            config.method == "default" or not config.class_shares,
            "only the default method takes --class_shares",
        )
        require(
            all(len(pair) <= 2 for pair in config.join or ()),
            "--join takes one set and its class map; repeat it",
        )
        if config.method == "parameter_transfer" and not (config.shots or config.train_share):
            config.train_share = _PAPER_SHARE
        if config.run_dir:
            checkpoint, folder = (
                Path(path).expanduser().resolve() for path in (config.ckpt_path, config.run_dir)
            )
            require(
                not checkpoint.is_relative_to(folder),
                f"{config.run_dir}: holds the source checkpoint, which is never replaced; use another",
            )

    def _source(self) -> list[Scene]:
        data = self.datamodule
        more = [
            SceneDataModule(root, class_map=next(iter(rest), None), skip_unreadable=data.skip_unreadable)
            for root, *rest in self.config.join or ()
        ]
        return domains.source_scenes(self.model, data) + domains.joined_scenes(self.model, more)

    def execute(self) -> None:
        self._check_options()
        config, data, run = self.config, self.datamodule, self.run_folder()
        settings = Settings(config.subcategories, config.neighbours, config.top_settings)
        self._recorded, class_map, data.class_map = self.settings(), data.class_map, None
        source, spec = self._source(), self.model.spec.overridden(data.reading)
        classes = domains.all_classes(self.model, source)
        shares = (
            domains.read_shares(Path(config.class_shares).expanduser(), classes)
            if config.class_shares
            else None
        )
        listed = domains.list_target(
            Path(config.target).expanduser(), class_map, classes, not config.ignore_labels
        )
        target = survey(listed, spec).usable(data.skip_unreadable)
        target = domains.mark_for_training(target, config.shots, config.train_share, data.seed)
        self.start()
        with run.writing(clear=(*REPORTS, *MODELS, "sources.csv")) as folder:
            self.open_loggers(folder)
            with tracking(self.trainer) as tracker:
                adaptation = Adaptation(self.model, source, target, classes, spec)
                if is_first_process():  # the others have shared the extraction, which is nearly all the work
                    self._adapt(folder, tracker, adaptation, settings, shares)
                    if config.join:
                        _anywhere(source, self.model).write_split(folder / "sources.csv")
        results.announce(folder)

    def _adapt(
        self,
        folder: Path,
        tracker: Tracker,
        adaptation: Adaptation,
        settings: Settings,
        shares: list[float] | None,
    ) -> None:
        adapted, solution = adaptation.run(self.config.method, settings, shares)
        if solution.fallback:
            notice(f"nothing was learnt from the unlabelled scenes: {solution.fallback}")
        scenes = adaptation.target.scenes
        labelled = [scene for scene in scenes if scene.label]
        adapted.scene_set = _anywhere(labelled, adapted) if labelled else None
        save(adapted, folder / "best.ckpt")
        target, metrics = adaptation_report.compare(adaptation, adapted)
        metrics |= {"method": self.config.method, "fallback": solution.fallback}
        write_predictions(folder / "predictions.csv", scenes, target.after, adapted.classes)
        write_json(folder / "metrics.json", metrics)
        write_text(
            folder / "config.yaml", yaml.safe_dump(self._recorded, sort_keys=False, allow_unicode=True)
        )
        taught = sum(scene.split == "train" for scene in scenes)
        facts = {
            "Source": f"{len(adaptation.train.scenes):,} training scenes",
            "Target": f"{len(scenes):,} scenes; {taught or 'none'} of their labels were trained on",
            "Method": self.config.method,
        }
        title = f"Adapting to {Path(self.config.target).resolve().name}"
        adaptation_report.write_adaptation_report(
            folder / "report.html", title, facts | solution.facts, target, metrics
        )
        tracker.settings(self._recorded)
        tracker.checkpoint(folder / "best.ckpt")
        rows = []
        for name, before, after in adaptation_report.domains(metrics):
            tracker.metrics(f"{name}_before", before)
            tracker.metrics(name, after)
            rows.append(
                [name, f"{100 * before['accuracy']:.2f}", f"{100 * after['accuracy']:.2f}", after["n"]]
            )
        if rows:
            show_table(["accuracy %", "before", "after", "scenes"], rows)


def _anywhere(scenes: Sequence[Scene], model: SceneClassifier) -> SceneSet:
    """Scenes from any folders as one set, named by their whole paths."""
    named = [replace(scene, name=scene.path.absolute().as_posix()) for scene in scenes]
    return SceneSet(Path(scenes[0].path.absolute().anchor), named, model.spec)


def main(argv: list[str]) -> None:
    """Run the command."""
    Adapt(argv).execute()
