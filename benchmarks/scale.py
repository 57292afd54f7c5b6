"""`fit` and `predict` on 2,100 and on 21,000 generated scenes, each on an empty cache.

Writes results/scale.json.

python benchmarks/scale.py
"""

import tempfile
from pathlib import Path

from common import SCENEWISE, measure, record

from scenewise.data.sets.sample import PAINTERS, write_samples

SIDE = 32
SMALL_MODEL = [
    "--model.backbone",
    "resnet18.a1_in1k",
    "--model.image_size",
    SIDE,
    "--trainer.logger",
    "false",
]


def costs(count: int) -> dict[str, dict[str, float]]:
    """What the two commands take for this many scenes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data, run = folder / "scenes", folder / "run"
        write_samples(data, count // len(PAINTERS), SIDE)
        commands = {
            "fit": ["--config", "frozen", *SMALL_MODEL, "--data.root", data, "--run_dir", run],
            "predict": ["--ckpt_path", run / "best.ckpt", "--input", data, "--out", folder / "labels.csv"],
        }
        return {
            command: measure([*SCENEWISE, command, *options], {"SCENEWISE_CACHE": str(folder / command)})[0]
            for command, options in commands.items()
        }


def main() -> None:
    small, large = costs(2_100), costs(21_000)
    for command in small:
        ratios = {key: round(large[command][key] / value, 2) for key, value in small[command].items()}
        record("scale", command, {"2100": small[command], "21000": large[command], "ratio": ratios})


if __name__ == "__main__":
    main()
