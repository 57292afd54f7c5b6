"""Peak memory of `scenewise adapt` on a large target.

    python benchmarks/adaptation_memory.py --scenes 20000

The scenes are generated and small, so that extraction is quick; the backbone is that of `frozen`, so the
features have their real length.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from common import SCENEWISE, measure, record
from PIL import Image
from runs import fit_once

from scenewise.data.sets.sample import PAINTERS, draw_scene

SIDE, SOURCE_SCENES = 32, 100


def write_sets(work: Path, scenes: int) -> None:
    """Source scenes, and a target of other scenes, each drawing used in several noisy views.

    The target is hazy and has its bands swapped. With a milder change, `adapt` would return before its work.
    """
    rng = np.random.default_rng(0)
    for name in PAINTERS:
        for domain in ("source", "target"):
            (work / domain / name).mkdir(parents=True)
        drawings = [draw_scene(name, SIDE, rng) for _ in range(2 * SOURCE_SCENES)]
        for number, drawing in enumerate(drawings[:SOURCE_SCENES]):
            drawing.save(work / "source" / name / f"{number}.png")
        for number in range(-(-scenes // len(PAINTERS))):
            view = np.rot90(np.asarray(drawings[SOURCE_SCENES + number % SOURCE_SCENES]), rng.integers(4))
            hazy = 0.5 * view[..., ::-1] + 70 + rng.normal(0, 10, view.shape)
            Image.fromarray(hazy.clip(0, 255).astype(np.uint8)).save(work / "target" / name / f"{number}.png")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scenes", type=int, default=20_000)
    parser.add_argument("--methods", nargs="+", default=["default", "nsca"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        write_sets(work, options.scenes)
        fit_once(
            work / "fit", "--config=frozen", "--data.root", work / "source", f"--model.image_size={SIDE}"
        )
        for method in options.methods:
            command = [
                "adapt",
                "--ckpt_path",
                work / "fit/best.ckpt",
                "--target",
                work / "target",
                "--method",
                method,
            ]
            command += ["--run_dir", work / method, "--trainer.logger=false"]
            cost, _ = measure([*SCENEWISE, *command], {"SCENEWISE_CACHE": str(work / "cache")})
            metrics = json.loads((work / method / "metrics.json").read_text())
            record(
                "adaptation_memory", method, {"scenes": metrics["n"], "fallback": metrics["fallback"], **cost}
            )


if __name__ == "__main__":
    main()
