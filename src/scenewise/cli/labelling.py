"""What ``predict`` and ``embed`` share: unlabelled files in, one file out."""

from collections.abc import Sequence
from pathlib import Path

from lightning.pytorch.cli import LightningArgumentParser

from scenewise.cli.command import Command
from scenewise.data.scenes import Scene
from scenewise.data.survey import Survey, survey
from scenewise.data.walking import list_images
from scenewise.features.table import FeatureTable
from scenewise.support.console import notice, say
from scenewise.support.errors import InputError, listing
from scenewise.support.files import check_output


class FileCommand(Command):
    """Writes a result for every readable image, then lists the others and fails."""

    writes_run = False

    def add_options(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--input", type=str, required=True, help="An image, or a folder of them at any depth."
        )
        parser.add_argument("--out", type=str, required=True, help="The file to write.")

    def survey(self, scenes: Sequence[Scene]) -> Survey:
        """Check the files against the model."""
        return survey(scenes, self.model.spec)

    def write(self, out: Path, scenes: Sequence[Scene], features: FeatureTable) -> None:
        """Write the result."""
        raise NotImplementedError

    def execute(self) -> None:
        out, files = Path(self.config.out).expanduser(), list_images(Path(self.config.input).expanduser())
        listed = files.scenes
        files.tell_skipped()
        check_output(out, self.checkpoint_path, *(scene.path for scene in listed))
        found = self.survey(listed)
        if not found.scenes:
            raise InputError(
                found.failures[0] if len(listed) == 1 else listing("no file can be used:", found.failures)
            )
        self.start()
        self.write(out, found.scenes, self.model.features(found.scenes))
        say(f"Wrote {len(found.scenes):,} of {len(listed):,} scenes to {out}")
        if found.failures:
            message = listing(f"{len(found.failures)} of the files could not be used:", found.failures)
            if not self.datamodule.skip_unreadable:
                raise InputError(message)
            notice(message)
