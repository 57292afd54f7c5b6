"""How often an exported model gives its checkpoint's label, on the run's own test scenes.

python benchmarks/export_agreement.py NAME CKPT [--data DATA]

Writes results/export_agreement.json.
"""

import argparse
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

from common import record

import scenewise
from scenewise.storage.onnx import export


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--data", type=Path, help="the run's data, if it has moved")
    options = parser.parse_args()
    model = scenewise.load(options.checkpoint)
    root = options.data or model.scene_set.root
    scenes = [replace(scene, path=root / scene.name) for scene in model.scene_set.part("test")]
    with tempfile.TemporaryDirectory() as folder:
        found = export(
            model, Path(folder, "model.onnx"), (scene.read(model.spec).image[None] for scene in scenes)
        )
    record("export_agreement", options.name, asdict(found))


if __name__ == "__main__":
    main()
