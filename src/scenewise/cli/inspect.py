"""``scenewise inspect``"""

from collections import Counter
from collections.abc import Iterable

from scenewise.cli.command import Command
from scenewise.data.scenes import SPLITS, SceneSet
from scenewise.data.survey import duplicates, label_conflicts, survey
from scenewise.support.console import say, show_table
from scenewise.support.errors import InputError, listing


class Inspect(Command):
    """Reads a set as ``fit`` would, and trains nothing."""

    name = "inspect"
    writes_run = False

    def execute(self) -> None:
        data = self.datamodule
        found = data.listing()
        surveyed = survey(found.scenes)
        layouts = Counter(str(scene.layout) for scene in surveyed.scenes)
        _section("Read", (f"{count:,} scenes of {layout}" for layout, count in layouts.most_common()))
        _section("Skipped", (f"{name} {why}" for name, why in found.skipped))
        _section("Refused", surveyed.failures)
        copies = duplicates(surveyed.scenes)
        _section(
            "Duplicates, kept in one split", (" = ".join(scene.name for scene in same) for same in copies)
        )
        _section("Duplicates with different labels", label_conflicts(surveyed.scenes))
        if surveyed.scenes:
            _show_split(data.divide(surveyed.scenes, data.val_share, data.test_share, data.seed))
        if surveyed.failures and not (data.skip_unreadable and surveyed.scenes):
            raise InputError(
                f"fit would stop, as {len(surveyed.failures)} of the files cannot be used "
                "(--data.skip_unreadable true leaves them out)"
            )


def _section(heading: str, lines: Iterable[str]) -> None:
    if lines := list(lines):
        say(listing(f"{heading}:", lines))


def _show_split(scene_set: SceneSet) -> None:
    spec = scene_set.spec
    ranges = dict.fromkeys(f"{low:.6g} to {high:.6g}" for low, high in zip(spec.low, spec.high, strict=True))
    lines = [
        f"bands: {spec.channels}" + (f", chosen as {list(spec.bands)}" if spec.bands else ""),
        f"values that become 0 to 1: {'; '.join(ranges)}",
        f"usual side: {spec.scene_size} px" + (f", at {spec.resolution:.3g} m" if spec.resolution else ""),
    ]
    _section("A model would take", lines)
    counts = Counter((scene.label, scene.split) for scene in scene_set.scenes)
    rows = [[name, *(counts[name, split] for split in SPLITS)] for name in scene_set.classes]
    show_table(["class", *SPLITS], [*rows, ["all", *(len(scene_set.part(split)) for split in SPLITS)]])


def main(argv: list[str]) -> None:
    """Run the command."""
    Inspect(argv).execute()
