"""``scenewise sample``"""

from argparse import ArgumentParser
from pathlib import Path

from scenewise.support.console import say
from scenewise.workflows.sets import sample


def main(argv: list[str]) -> None:
    """Run the command."""
    parser = ArgumentParser(
        "scenewise sample", description="Write synthetic scenes, or a landscape with labels."
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new folder")
    parser.add_argument("--per_class", type=int, default=40, help="scenes a class (default: %(default)s)")
    parser.add_argument("--size", type=int, help="the side in pixels (default: 128, and 640 for a landscape)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--landscape", action="store_true", help="write a raster with polygons, for landcover"
    )
    parser.add_argument("--hard", action="store_true", help="write ten classes that are easily confused")
    options = parser.parse_args(argv)
    count = sample(**vars(options))
    what = (
        "imagery.tif, labels.gpkg, reference.gpkg and truth.tif"
        if options.landscape
        else f"{count:,} synthetic scenes"
    )
    say(f"Wrote {what} to {options.folder}. They are drawn, not real imagery.")
