"""``scenewise map``"""

from scenewise.cli.command import Command
from scenewise.support.console import say
from scenewise.workflows.map import map_raster


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command("map", argv, map_raster)
    for what, path in command.call(command.trained_model()).files.items():
        say(f"{what.capitalize()}: {path}")
