"""``scenewise validate``"""

from scenewise.cli.test import Test


class Validate(Test):
    """Scores a checkpoint on the scenes that chose its epoch."""

    name = "validate"
    split = "val"


def main(argv: list[str]) -> None:
    """Run the command."""
    Validate(argv).execute()
