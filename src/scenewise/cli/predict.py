"""``scenewise predict``"""

from scenewise.cli.command import Command
from scenewise.support.console import say
from scenewise.workflows.predict import predict


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command("predict", argv, predict)
    say(f"Wrote {len(command.call(command.trained_model())):,} scenes to {command.config.out}")
