"""Training runs that are made once and shared among benchmarks."""

import json
from pathlib import Path

from common import SCENEWISE, measure


def fit_once(folder: Path, *options: object) -> dict:
    """Run ``scenewise fit`` into ``folder``, unless that is done. Returns its metrics and its cost."""
    cost = folder / "cost.json"
    if not cost.is_file():
        command = [*SCENEWISE, "fit", *options, "--run_dir", folder, "--trainer.logger=false", "--overwrite"]
        cost.write_text(json.dumps(measure(command)[0]))
    return json.loads((folder / "metrics.json").read_text()) | {"cost": json.loads(cost.read_text())}
