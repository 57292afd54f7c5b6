"""``scenewise download``"""

from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

from scenewise.data.downloads import SOURCES, download
from scenewise.support.console import say
from scenewise.support.errors import unknown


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
    if options.name not in SOURCES:
        raise unknown("data set", options.name, SOURCES)
    source, folder = SOURCES[options.name], (options.folder or Path("data", options.name)).expanduser()
    download(replace(source, folder_url=options.mirror or source.folder_url), folder)
    say(f"{source.credit}\nThe scenes are in {folder}")
