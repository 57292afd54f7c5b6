"""A model's class and its name in a checkpoint. Looking one up never imports anything of the user's."""

import inspect
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from lightning import LightningModule

from scenewise import models
from scenewise.support.errors import InputError


def is_ours(kind: type) -> bool:
    """Whether a class is part of this package."""
    return kind.__module__.startswith("scenewise.")


def overrides(model: LightningModule, *methods: str) -> bool:
    """Whether a user's own class has replaced any of these methods."""
    owners = (next(kind for kind in type(model).__mro__ if name in vars(kind)) for name in methods)
    return not all(map(is_ours, owners))


def name_of(kind: type) -> str:
    """Our classes go by their bare names. A user's has its module too, or it could be taken for ours."""
    return kind.__name__ if is_ours(kind) else f"{kind.__module__}.{kind.__name__}"


def class_path(kind: type) -> str:
    """How a config names a class."""
    return "scenewise.models." * is_ours(kind) + name_of(kind)


def _descendants(kind: type) -> Iterator[type]:
    child: type
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def kind_named(name: object, source: object) -> "type[models.SceneClassifier]":
    """The class of this name among ours, or among those of the user's that are imported already."""
    if name in models.__all__:
        return getattr(models, str(name))
    theirs = [kind for kind in _descendants(models.SceneClassifier) if not is_ours(kind)]
    # Format 1 has bare names only, and a class that a script trained may be imported from it later.
    bare = str(name).removeprefix("__main__.")
    theirs.sort(key=lambda kind: getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind)
    found = [k for k in theirs if name_of(k) == name] or [k for k in theirs if k.__name__ == bare]
    if not found:
        raise InputError(
            f"{source}: holds the model {name!r}, which this scenewise does not have. If the class is your "
            "own, import it first, or name it with `model`; otherwise upgrade scenewise"
        )
    return found[-1]


def init_arguments(kind: type, saved: Mapping[str, Any]) -> dict[str, Any]:
    """The saved arguments for a class. Those that a user's subclass gives its parent are saved too."""
    taken = inspect.signature(kind).parameters
    everything = is_ours(kind) or any(one.kind is one.VAR_KEYWORD for one in taken.values())
    return {name: value for name, value in saved.items() if everything or name in taken}
