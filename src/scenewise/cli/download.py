"""``scenewise download``"""

from argparse import ArgumentParser
from pathlib import Path

from scenewise.data.sets.downloads import SOURCES
from scenewise.support.console import say
from scenewise.workflows.sets import download


def main(argv: list[str]) -> None:
    """Run the command."""
    parser = ArgumentParser("scenewise download", description="Fetch a public set as class folders.")
    parser.add_argument("name", metavar="NAME", help=", ".join(SOURCES))
    parser.add_argument(
        "folder", type=Path, nargs="?", metavar="DIR", help="a new folder (default: data/NAME)"
    )
    parser.add_argument(
        "--mirror", metavar="URL", help="a web folder with the same archive; the checksum holds"
    )
    options = parser.parse_args(argv)
    folder = download(**vars(options))
    say(f"{SOURCES[options.name].credit}\nThe scenes are in {folder}")
