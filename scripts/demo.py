"""What `make demo` runs: three models under damage, then a map from a few polygons, on one page.

python scripts/demo.py [FOLDER | ucmerced | eurosat | resisc45]
"""

import logging
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import scenewise
from scenewise.data.sets.downloads import SOURCES
from scenewise.reports.demo import write_demo_page
from scenewise.support.console import printable, say

# Three kinds like those that dsfatn trains on, and the first two of those that nothing was trained on.
KINDS = ["salt_pepper", "occlusion", "speckle", "memory_effect", "ghosting"]
MODELS = {
    "robust": ("dsfatn", {}),
    "plain": ("frozen", {"repair": False}),
    "baseline": ("bovw", {"repair": False}),
}


def scenes(given: str) -> tuple[Path, dict[str, Any]]:
    """The folder, and the options that suit it."""
    if given:
        known = given in SOURCES and not Path(given).exists()
        return scenewise.download(given) if known else Path(given), {}
    scenewise.sample("data/demo", per_class=40, hard=True)
    return Path("data/demo"), {"image_size": 128, "test_share": 0.3}


def demo(given: str) -> Path:
    """Returns the page."""
    run, (root, options), models = Path("runs", time.strftime("demo-%Y%m%d-%H%M%S")), scenes(given), {}
    for name, (recipe, own) in MODELS.items():
        say(f"Training the {name} model, {recipe}")
        where = {"run_dir": run / name, "logger": False, "seed_everything": 0}
        models[name] = scenewise.fit(recipe, root, baselines=[], **where, **options, **own).model
    say("Scoring them under damage")
    rows = scenewise.benchmark(models, kinds=KINDS, levels=[1, 3, 5], run_dir=run / "damage", logger=False)
    say("Mapping a generated landscape from a few polygons")
    scenewise.sample(land := Path("data/demo_land"), landscape=True)
    data = scenewise.SceneDataModule(land / "imagery.tif", labels=land / "labels.gpkg")
    mapper = scenewise.fit("landcover", data.root, labels=data.labels, run_dir=run / "land", logger=False)
    scenewise.map_raster(mapper.model, land / "imagery.tif", run / "map.tif")
    areas = scenewise.assess(run / "map.tif", land / "reference.gpkg", run_dir=run / "areas")
    write_demo_page(run / "index.html", models["robust"], rows, data.labelled, run / "map.tif", areas)
    return run / "index.html"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    try:
        say(f"Open {demo(''.join(sys.argv[1:2]))}")
    except scenewise.InputError as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        sys.exit(2)
