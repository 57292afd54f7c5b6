"""``scenewise test``"""

from typing import ClassVar

from scenewise.cli import results
from scenewise.cli.command import Command
from scenewise.evaluation.report import write_report
from scenewise.evaluation.scoring import scenes_to_score
from scenewise.evaluation.tracking import tracking
from scenewise.support.console import is_first_process


class Test(Command):
    """Scores a checkpoint."""

    name = "test"
    needs_checkpoint = True
    split: ClassVar[str] = "test"

    def execute(self) -> None:
        run = self.run_folder()
        scenes, what = scenes_to_score(self.model, self.datamodule, self.split)
        self.start()
        with run.writing() as folder:
            self.open_loggers(folder)
            with tracking(self.trainer) as tracker:
                tracker.settings(self.settings())
                outcome = results.run_evaluation(self.trainer, self.model, scenes, self.split)
                results.publish_metrics(folder, tracker, self.split, outcome.metrics)
            if is_first_process():
                write_report(
                    folder / "report.html", f"Scores of {self.config.ckpt_path}", {"Scored on": what}, outcome
                )
        results.announce(folder)


def main(argv: list[str]) -> None:
    """Run the command."""
    Test(argv).execute()
