"""``scenewise sample``"""

from argparse import ArgumentParser
from pathlib import Path

from scenewise.support.console import say
from scenewise.workflows.sets import sample


def main(argv: list[str]) -> None:
    """Run the command."""
    parser = ArgumentParser("scenewise sample", description="Write class folders of synthetic scenes.")
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new folder")
    parser.add_argument("--per_class", type=int, default=40, help="scenes a class (default: %(default)s)")
    parser.add_argument("--size", type=int, default=128, help="their side in pixels (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    count = sample(**vars(options))
    say(f"Wrote {count:,} synthetic scenes to {options.folder}. They are drawn, not real imagery.")
