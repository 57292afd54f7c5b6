"""What happens to a command line before LightningCLI parses it."""

import difflib
import inspect
import json
import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from scenewise.data.module import SceneDataModule
from scenewise.models.checkpoint import model_class
from scenewise.models.recipes import read_recipe
from scenewise.models.record import read_record
from scenewise.support.errors import InputError

DEFAULT_RECIPE = "frozen"
# The trainer's settings that decide what is learnt. Those about the machine are not carried over.
RESUMED_TRAINER_KEYS = (
    *("max_epochs", "min_epochs", "max_steps", "min_steps", "limit_train_batches", "limit_val_batches"),
    *("accumulate_grad_batches", "gradient_clip_val", "check_val_every_n_epoch"),
)
_FIT_ONLY = ("baselines", "suite")
_JARGON = {
    r"Does not validate against any of the Union subtypes Subtypes: .*? Errors: - ": "",
    r" - Expected a <class 'NoneType'>": "",
    r" Given value type: <class '[\w.]+'> Given value: (NestedArg|Namespace).*": "",
    r" Given value type: <class '[\w.]+'> Given value:": ", got",
    r'Parser key "model": Problem with given class_path \S+ Parser key "': 'Parser key "model.',
    r'Parser key "([\w.]+)":': r"--\1:",
    r"<class 'list'>": "list in brackets, as in [a,b]",
    r"<class '(\w+)'>": r"\1",
    r"typing\.Literal": "choice of ",
}


def read_configs(
    arguments: Sequence[str], command: str, accepted: Collection[str]
) -> list[str | dict[str, Any]]:
    """The arguments, with each ``--config NAME`` replaced by that file's or recipe's settings."""
    result: list[str | dict[str, Any]] = []
    pending = iter(arguments)
    for argument in pending:
        flag, equals, value = argument.partition("=")
        if flag not in ("--config", "-c"):
            result.append(argument)
            continue
        name = value if equals else next(pending, "")
        if not name:
            raise InputError("--config takes a YAML file or a recipe's name")
        settings = read_recipe(name)
        settings = settings[command] if isinstance(settings.get(command), dict) else settings
        # A recipe, or a run's config.yaml, serves the other commands too.
        unused = [
            key for key in settings if settings[key] is None or (key in _FIT_ONLY and key not in accepted)
        ]
        result.append({key: value for key, value in settings.items() if key not in unused})
    return result


def values(arguments: Sequence[str | dict[str, Any]], key: str) -> list[Any]:
    """The values given to a top-level option, in order, by flags and configs alike."""
    found = []
    for argument, following in zip(arguments, [*arguments[1:], None], strict=False):
        if isinstance(argument, dict):
            found.append(argument.get(key))
        elif argument == f"--{key}":
            found.append(following)
        elif argument.startswith(f"--{key}="):
            found.append(argument.partition("=")[2])
    return [value for value in found if value not in (None, "null")]


def as_flags(arguments: Sequence[str | dict[str, Any]]) -> list[str]:
    """Plain arguments again; settings become ``--config`` with their JSON."""
    return [a if isinstance(a, str) else f"--config={json.dumps(a, default=str)}" for a in arguments]


def checkpoint_settings(checkpoint: dict[str, Any], source: str, resume: bool) -> dict[str, Any]:
    """A checkpoint's settings, to go before the command line's, which then win.

    The parser imports any class that a nested value names, so only flat values reach it.
    """
    record = read_record(checkpoint, source)
    kind = model_class(record.get("model"), source)
    init_args = _flat(checkpoint.get("hyper_parameters"), inspect.signature(kind).parameters)
    settings = {"model": {"class_path": f"scenewise.models.{kind.__name__}", "init_args": init_args}}
    run = record.get("run")
    if not resume or not isinstance(run, dict):
        return settings
    return {
        **settings,
        **_flat(run, ["seed_everything", *_FIT_ONLY]),
        "data": _flat(run.get("data"), inspect.signature(SceneDataModule).parameters),
        "trainer": _flat(run.get("trainer"), RESUMED_TRAINER_KEYS),
    }


def _flat(values: object, keys: Collection[str]) -> dict[str, Any]:
    """The given keys of a mapping, with any nested value emptied."""

    def plain(value: object) -> bool:
        return value is None or isinstance(value, str | int | float)

    def flatten(value: object) -> object:
        if isinstance(value, list | tuple):
            return list(value) if all(map(plain, value)) else []
        return value if plain(value) else {}

    return {k: flatten(v) for k, v in values.items() if k in keys} if isinstance(values, Mapping) else {}


def explain(complaint: str, options: Sequence[str], command: str) -> str:
    """The parser's complaint as one plain line, with the nearest option to a mistyped one."""
    text = re.sub(r"\s+", " ", complaint)
    if wrong := re.search(r"class_path '([\w.]+)': (?:Option|Key) '([\w.]+)' is not", text):
        model, option = wrong.groups()
        return f"{model} has no option '{option}'. `scenewise {command} --model.help {model}` lists them."
    for noise, plain in _JARGON.items():
        text = re.sub(noise, plain, text)
    mistyped = re.search(r"nrecognized arguments: --([\w.]+)", text)
    near = difflib.get_close_matches(mistyped[1], options, n=1) if mistyped else []
    advice = f"Did you mean --{near[0]}?" if near else f"See `scenewise {command} --help`."
    return f"{textwrap.shorten(text, 300).rstrip('.')}. {advice}"
