"""``scenewise export``"""

from scenewise.cli.command import Command
from scenewise.support.console import say
from scenewise.workflows.export import export_onnx


def main(argv: list[str]) -> None:
    """Run the command."""
    command = Command("export", argv, export_onnx)
    found = command.call(command.trained_model())
    say(
        f"Wrote {command.config.out}. In ONNX Runtime it gives the checkpoint's label on {found.same_label} "
        f"of {found.scenes} scenes; probabilities differ by at most {found.largest_difference:.3f}."
    )
