"""``scenewise test``"""

from scenewise.cli.command import Command
from scenewise.cli.output import show_metrics
from scenewise.workflows.test import test


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command("test", argv, test)
    show_metrics("test", command.call(command.trained_model()))
    command.announce()
