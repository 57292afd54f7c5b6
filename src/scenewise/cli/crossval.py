"""``scenewise crossval``"""

from lightning import Callback, seed_everything
from lightning.pytorch.cli import LightningArgumentParser

from scenewise.cli import results
from scenewise.cli.command import Command
from scenewise.evaluation.cluster import lightning_loop
from scenewise.evaluation.crossval import combine, rounds
from scenewise.evaluation.report import write_report
from scenewise.evaluation.scoring import evaluate
from scenewise.evaluation.tracking import tracking
from scenewise.evaluation.training import KeepBest
from scenewise.support.console import is_first_process, say, track
from scenewise.support.errors import require

_DEFAULT_ROUNDS = 5


class Crossval(Command):
    """Trains and tests a recipe on several splits."""

    name = "crossval"

    def add_options(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--folds", type=int | None, help="The number of folds; five unless --train_share is given."
        )
        parser.add_argument(
            "--train_share", type=float | None, help="Train on this share of each class, at random."
        )
        parser.add_argument(
            "--repeats", type=int | None, help="How often to draw that share; five by default."
        )

    def extra_callbacks(self) -> list[Callback]:
        return [KeepBest()]

    def execute(self) -> None:
        options, share = self.config, self.config.train_share
        require(options.ckpt_path is None, "crossval trains from a recipe; give --config, not --ckpt_path")
        require(options.folds is None or share is None, "give --folds or --train_share, not both")
        require(options.repeats is None or share is not None, "--repeats needs --train_share")
        count = next(n for n in (options.folds, options.repeats, _DEFAULT_ROUNDS) if n is not None)
        run = self.run_folder()
        scene_sets = rounds(self.datamodule, self.model.needs_validation, count, share)
        device = self.start()
        with run.writing() as folder:
            self.open_loggers(folder)
            with tracking(self.trainer) as tracker:
                tracker.settings(self.settings())
                each = []
                for number, scene_set in enumerate(track(scene_sets, "Rounds"), 1):
                    seed_everything(self.datamodule.seed, verbose=False)
                    model, self.datamodule.scene_set = self.new_model(), scene_set
                    trainer = self.new_trainer(logger=False)
                    with lightning_loop():
                        trainer.fit(model, datamodule=self.datamodule)
                    outcome = evaluate(model.to(device), scene_set.part("test"))
                    each.append(outcome.metrics)
                    tracker.numbers(
                        {"crossval/round": number, "crossval/round_accuracy": each[-1]["accuracy"]}
                    )
                metrics = combine(each)
                results.publish_metrics(folder, tracker, "crossval", metrics)
            accuracies = ", ".join(f"{100 * one['accuracy']:.2f}" for one in each)
            say(f"Each round: {accuracies} (deviation {100 * metrics['spread']['accuracy']:.2f})")
            if is_first_process():
                protocol = f"{count} random splits, {share:.0%} for training" if share else f"{count} folds"
                facts = {"Data": scene_sets[0].root.name, "Protocol": protocol}
                write_report(
                    folder / "report.html",
                    f"Cross-validation {folder.resolve().name}",
                    facts,
                    outcome,
                    metrics,
                )
        results.announce(folder)


def main(argv: list[str]) -> None:
    """Run the command."""
    Crossval(argv).execute()
