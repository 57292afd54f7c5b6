"""Aerial and satellite scene classification that holds up under noise, rotation and domain change.

The names here and the model classes in ``scenewise.models`` are the public interface.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

# Telemetry is off unless the user turns it on. The libraries read these as they are imported.
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
os.environ.setdefault("WANDB_ERROR_REPORTING", "false")

if TYPE_CHECKING:
    from scenewise.data.module import SceneDataModule
    from scenewise.evaluation.baselines import Baselines
    from scenewise.models.base import SceneClassifier
    from scenewise.models.checkpoint import load
    from scenewise.support.errors import InputError

__all__ = ["Baselines", "InputError", "SceneClassifier", "SceneDataModule", "load"]

# Imported on first use, so that `scenewise --help` does not wait for torch.
_HOMES = {
    "Baselines": "evaluation.baselines",
    "InputError": "support.errors",
    "SceneClassifier": "models.base",
    "SceneDataModule": "data.module",
    "load": "models.checkpoint",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("scenewise")
    if name == "models":
        return importlib.import_module("scenewise.models")
    if name not in _HOMES:
        raise AttributeError(f"module 'scenewise' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scenewise.{_HOMES[name]}"), name)
