"""``scenewise embed``"""

from scenewise.cli.command import Command
from scenewise.support.console import say
from scenewise.workflows.predict import embed


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command("embed", argv, embed)
    say(f"Wrote {len(command.call(command.model())['paths']):,} scenes to {command.config.out}")
