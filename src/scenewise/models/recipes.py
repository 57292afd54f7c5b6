"""The shipped recipes: one YAML file a method or ablation."""

from pathlib import Path
from typing import Any

from scenewise.models.base import SceneClassifier
from scenewise.models.checkpoint import model_class
from scenewise.support.errors import InputError, unknown
from scenewise.support.shipped import shipped
from scenewise.support.text import read_yaml

_FOLDER = shipped("configs")


def recipe_names() -> list[str]:
    """The names that ``--config`` takes."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def read_recipe(name: str) -> dict[str, Any]:
    """The settings in a YAML file, or in the shipped recipe of this name."""
    path = Path(name).expanduser()
    if path.is_file():
        return read_yaml(path)
    if name.removesuffix(".yaml") in recipe_names():
        return read_yaml(_FOLDER / f"{name.removesuffix('.yaml')}.yaml")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{name}: no such config file")
    raise unknown("recipe", name, recipe_names())


def recipe_model(settings: dict[str, Any], source: object) -> SceneClassifier:
    """The untrained model that a recipe's settings describe."""
    model = settings.get("model")
    if not isinstance(model, dict) or "class_path" not in model:
        raise InputError(f"{source}: names no model")
    kind = model_class(str(model["class_path"]).rpartition(".")[2], source)
    try:
        return kind(**(model.get("init_args") or {}))
    except TypeError as error:
        raise InputError(f"{source}: {error}") from None
