"""``scenewise validate``"""

from scenewise.cli.command import Command
from scenewise.cli.output import show_metrics
from scenewise.workflows.test import validate


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command("validate", argv, validate)
    show_metrics("val", command.call(command.trained_model()))
    command.announce()
