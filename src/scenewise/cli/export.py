"""``scenewise export``"""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch.cli import LightningArgumentParser
from torch import Tensor

from scenewise.cli.command import Command
from scenewise.data.sample import PAINTERS, draw_scene
from scenewise.data.scenes import Scene
from scenewise.data.survey import survey
from scenewise.data.walking import list_images
from scenewise.features.extraction import read_batches
from scenewise.models.export import check_exportable, export
from scenewise.support.console import notice, say, track
from scenewise.support.errors import require
from scenewise.support.files import check_output


class Export(Command):
    """Writes an ONNX file, and checks it against the checkpoint."""

    name = "export"
    needs_checkpoint = True
    writes_run = False

    def add_options(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--out", type=str, required=True, help="The ONNX file to write.")
        parser.add_argument(
            "--check", type=int, default=100, help="Scenes to check it on: --data.root's, or the run's."
        )

    def _scenes(self) -> list[Scene]:
        if self.datamodule.root:
            scenes = list_images(self.datamodule.root).scenes
        else:
            own = self.model.scene_set.scenes if self.model.scene_set else []
            scenes = [scene for scene in own if scene.split == "test"] or list(own)
        return survey(
            scenes[:: max(len(scenes) // self.config.check, 1)][: self.config.check], self.model.spec
        ).scenes

    def _real(self, scenes: list[Scene]) -> Iterator[Tensor]:
        for batch in track(read_batches(scenes, self.model.spec, 4), "Checking", -(-len(scenes) // 4)):
            for _, alike in groupby((pixels.image for pixels in batch), key=lambda image: image.shape):
                yield torch.stack(list(alike))

    def _generated(self) -> Iterator[Tensor]:
        bands = [band % 3 for band in range(self.model.spec.channels)]
        for number, name in enumerate(PAINTERS):
            picture = np.array(draw_scene(name, 96 + 40 * number, np.random.default_rng(number)))
            yield torch.from_numpy(picture).permute(2, 0, 1)[None, bands] / 255

    def execute(self) -> None:
        out = Path(self.config.out).expanduser()
        require(self.config.check >= 1, "--check must be 1 or more")
        check_exportable(self.model, self.checkpoint_path)
        check_output(out, self.checkpoint_path)
        scenes = self._scenes()
        if not scenes:
            notice(
                "no scenes of this model are at hand, so generated ones check it; --data.root names real ones"
            )
        found = export(self.model, out, self._real(scenes) if scenes else self._generated())
        cost = (
            "repair masks it if it forms solid areas"
            if self.model.repair
            else "without repair it counts as black"
        )
        notice(f"a file's no-data mask is not an input of the graph; set no-data to 0, and {cost}")
        say(
            f"Wrote {out}. In ONNX Runtime it gives the checkpoint's label on {found.same_label} of "
            f"{found.scenes} scenes; probabilities differ by at most {found.largest_difference:.3f}."
        )


def main(argv: list[str]) -> None:
    """Run the command."""
    Export(argv).execute()
