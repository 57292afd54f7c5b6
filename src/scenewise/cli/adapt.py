"""``scenewise adapt``"""

from scenewise.cli.command import Command
from scenewise.evaluation.adaptation import domains
from scenewise.support.console import show_table
from scenewise.workflows.adapt import adapt


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command(
        "adapt", argv, adapt, join={"nargs": "+", "action": "append", "metavar": ("SET", "CLASS_MAP")}
    )
    rows = [
        [name, f"{100 * before['accuracy']:.2f}", f"{100 * after['accuracy']:.2f}", after["n"]]
        for name, before, after in domains(command.call(command.trained_model()).metrics)
    ]
    if rows:
        show_table(["accuracy %", "before", "after", "scenes"], rows)
    command.announce()
