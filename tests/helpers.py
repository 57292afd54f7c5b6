import csv
import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import rasterio
from lightning import Trainer
from rasterio.enums import ColorInterp

from scenewise.storage.recipes import read_recipe, recipe_model
from scenewise.support.shipped import recipe_names

# A backbone that needs no download and next to no time.
TINY_MODEL = {"backbone": "test_resnet", "pretrained": False, "image_size": 48, "precision": "float32"}
TINY = [*(f"--model.{key}={json.dumps(value).strip(chr(34))}" for key, value in TINY_MODEL.items())]
TINY += ["--trainer.logger=false"]
QUIET = "--trainer.logger=false"
SCENE_RECIPES = [name for name in recipe_names() if name != "landcover"]  # which has tests of its own


def shrunk(recipe):
    """Options that keep a recipe's wiring and make it small: random weights, few pixels, few epochs."""
    model = recipe_model(read_recipe(recipe), recipe)
    small = {"pretrained": "false", "image_size": 64, "hidden": 32, "precision": "float32"}
    if str(model.hparams.get("backbone")).startswith(("resnet50", "resnet101")):
        small["backbone"] = "resnet10t"
    if model.hparams.get("backbone") == "facebook/dinov2-base":
        small["backbone"] = "facebook/dinov2-small"
    if str(model.hparams.get("backbone")).startswith("vgg"):  # its dense layers alone hold 500 MB
        small |= {"backbone": "test_resnet", "layers": "[fc]"}
    if model.hparams.get("second_backbone"):
        small |= {"second_backbone": "test_resnet", "second_size": 32}
    takes = inspect.signature(type(model)).parameters
    return [f"--model.{key}={value}" for key, value in small.items() if key in takes] + [
        "--trainer.max_epochs=3"
    ]


def plain_trainer(**settings):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(**{"accelerator": "cpu", "enable_checkpointing": False, **quiet, **settings})


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_metrics(folder):
    """The figures that follow from counts. The calibration error's last digits differ from run to run."""
    metrics = json.loads((Path(folder) / "metrics.json").read_text())
    assert 0 <= metrics.pop("calibration_error", 0) <= 1
    return metrics


def write_raster(path, values, colours=None, mask=None, driver="GTiff", tags=None, **options):
    """Write bands × H × W values with GDAL."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    count, height, width = values.shape
    shape = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(path, "w", driver, **shape, **options) as file,
    ):
        if colours:
            file.colorinterp = [ColorInterp[colour] for colour in colours]
        for name, value in (tags or {}).items():
            setattr(file, name, value)
        file.write(values)
        if mask is not None:
            file.write_mask(mask.astype(np.uint8) * 255)
    return Path(path)
