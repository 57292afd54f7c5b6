"""``scenewise crossval``"""

from scenewise.cli.command import Command
from scenewise.cli.output import show_metrics
from scenewise.support.console import say
from scenewise.support.errors import require
from scenewise.workflows.crossval import crossval


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command("crossval", argv, crossval)
    require(not command.checkpoint_path, "crossval trains from a recipe; give --config, not --ckpt_path")
    show_metrics("crossval", metrics := command.call(command.model()))
    accuracies = ", ".join(f"{100 * one['accuracy']:.2f}" for one in metrics["folds"])
    say(f"Each round: {accuracies} (deviation {100 * metrics['spread']['accuracy']:.2f})")
    command.announce()
