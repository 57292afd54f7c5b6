"""The models. ``scenewise.models.FooBar`` is the class in ``foo_bar.py``, imported on first use."""

import importlib
import pkgutil
from typing import Any


def __getattr__(name: str) -> Any:
    if name[:1].isupper():
        base = importlib.import_module("scenewise.models.base").SceneClassifier
        for module in pkgutil.iter_modules(__path__):
            if module.name.replace("_", "") == name.lower():
                found = getattr(importlib.import_module(f"{__name__}.{module.name}"), name, None)
                if isinstance(found, type) and issubclass(found, base):
                    return found
    raise AttributeError(f"scenewise.models has no model {name!r}")
