"""LightningCLI, as every command that runs a model uses it."""

import argparse
import re
import textwrap
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import torch
import yaml
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from scenewise.cli import arguments
from scenewise.cli.main import COMMANDS
from scenewise.cli.stored_settings import model_settings, run_settings
from scenewise.data.module import SceneDataModule
from scenewise.evaluation.cluster import make_trainer
from scenewise.evaluation.run_folder import RunFolder
from scenewise.evaluation.tracking import default_logger
from scenewise.evaluation.training import TrainingBar
from scenewise.models.base import SceneClassifier
from scenewise.models.checkpoint import READY_MODEL, AtomicCheckpointIO, read_checkpoint, restore
from scenewise.models.kinds import kind_named, name_of
from scenewise.models.recipes import import_kind, read_recipe
from scenewise.models.record import read_record
from scenewise.support.console import notice, voice
from scenewise.support.errors import InputError, require
from scenewise.support.seeds import fingerprint

_TRAINER_DEFAULTS = {"devices": 1, "enable_model_summary": False, "num_sanity_val_steps": 0}
_READY_NOTICE = (
    "using the ready land-use model (21 classes of UC Merced, 0.3 m imagery of the United States); "
    "--ckpt_path names a model of your own"
)


class Command(LightningCLI):
    """Parses a command line and builds ``model``, ``datamodule`` and ``trainer``; `execute` does the work.

    Unlike stock LightningCLI, ``--ckpt_path`` alone is enough, the command line wins over the checkpoint, and
    no class that a checkpoint names is imported from outside this package.
    """

    name: ClassVar[str]
    takes_model: ClassVar[bool] = True  # --model.* and --ckpt_path
    needs_checkpoint: ClassVar[bool] = False
    ready_model: ClassVar[bool] = False  # whether the shipped model stands in for a missing --ckpt_path
    resumes: ClassVar[bool] = False  # whether a checkpoint also brings its run's data and trainer settings
    writes_run: ClassVar[bool] = True  # --run_dir and --overwrite

    model: SceneClassifier
    datamodule: SceneDataModule

    def __init__(self, argv: Sequence[str]) -> None:
        self._argv = argv
        self._checkpoint: dict[str, Any] | None = None
        super().__init__(
            SceneClassifier,
            SceneDataModule,
            save_config_callback=None,
            trainer_defaults=_TRAINER_DEFAULTS,
            seed_everything_default=0,
            parser_kwargs={
                "prog": f"scenewise {self.name}",
                "description": f"{COMMANDS[self.name].capitalize()}.",
                "usage": "%(prog)s [options]",
                "exit_on_error": False,
                "allow_abbrev": False,
            },
            subclass_mode_model=True,
            run=False,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_options(self, parser: LightningArgumentParser) -> None:
        """Add the command's own options."""

    def execute(self) -> None:
        """Do the command's work."""
        raise NotImplementedError

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        self.add_options(parser)
        if self.takes_model:
            parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint.")
        if self.writes_run:
            parser.add_argument(
                "--run_dir", type=str | None, help="Where results go; else a new folder in runs/."
            )
            parser.add_argument("--overwrite", action="store_true", help="Replace an earlier run's results.")
        parser.add_argument("--class_map", type=str | None, help="Short for --data.class_map.")
        super().add_default_arguments_to_parser(parser)

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        if self.takes_model:
            parser.add_subclass_arguments(SceneClassifier, "model")
        parser.add_lightning_class_args(SceneDataModule, "data")
        parser.add_lightning_class_args(Trainer, "trainer")
        parser.set_defaults({f"trainer.{key}": value for key, value in _TRAINER_DEFAULTS.items()})

    def parse_arguments(self, parser: LightningArgumentParser, args: object) -> None:
        options = [action.dest for action in parser._actions]
        voice.first, voice.reword = True, partial(arguments.in_flags, options=[*options, "trainer"])
        given = arguments.read_configs(self._argv, self.name, options)
        named = [one for one in arguments.values(given, "model") if _names_a_class(one)]
        paths = [one if isinstance(one, str) else one["class_path"] for one in named]
        theirs = [
            import_kind(one) for one in paths if re.fullmatch(r"(?!scenewise\.)(\w+\.)+(?!ya?ml$)\w+", one)
        ]
        path = [None, *arguments.values(given, "ckpt_path")][-1] if self.takes_model else None
        self._stored: dict[str, Any] = {}
        if path is None and self.ready_model:
            path = str(READY_MODEL)
        self.checkpoint_path = Path(path).expanduser() if isinstance(path, str) else None
        if self.checkpoint_path:
            self._checkpoint = read_checkpoint(self.checkpoint_path)
            name = read_record(self._checkpoint).get("model")
            same = [kind for kind in theirs if kind.__name__ == str(name).rpartition(".")[2]]
            self._kind = same[-1] if same else kind_named(name, path)
            self._stored = {"model": model_settings(self._checkpoint, self._kind)}
            if name == "Adapted" and theirs:  # the user's class is that of its source, and is imported now
                given = arguments.without(given, "model")
            given.insert(
                0,
                self._stored | (run_settings(self._checkpoint, self.checkpoint_path) if self.resumes else {}),
            )
        elif self.takes_model and not named:
            given.insert(0, {"model": read_recipe(arguments.DEFAULT_RECIPE)["model"]})
        try:
            self.config = parser.parse_args(arguments.as_flags(given))
        except argparse.ArgumentError as error:
            raise InputError(arguments.explain(str(error), options, self.name)) from None
        require(bool(path) or not self.needs_checkpoint, f"{self.name} needs a checkpoint: --ckpt_path FILE")
        require(
            0 <= self.config.seed_everything < 2**32, "--seed_everything must be between 0 and 4294967295"
        )
        self.config.data.class_map = self.config.pop("class_map") or self.config.data.class_map

    def instantiate_classes(self) -> None:
        self.datamodule = SceneDataModule(**self.config.data.as_dict())
        self.trainer = self.new_trainer()
        if self.takes_model:
            self.model = self.new_model()

    def _instantiate(self, key: str) -> Any:
        config = self.config.clone()
        for other in {"model", "data", "trainer"} - {key}:
            config.pop(other, None)
        try:
            return self.parser.instantiate_classes(config, instantiate_groups=False)[key]
        except (ValueError, TypeError, ImportError) as error:  # the parser wraps what a constructor raises
            cause = error.__cause__ or error
            raise InputError(
                cause if isinstance(cause, InputError) else f"--{key}: {textwrap.shorten(str(cause), 300)}"
            ) from None

    def new_model(self) -> SceneClassifier:
        """The checkpoint's model under the command line's settings, or else an untrained one."""
        if self._checkpoint is None:
            model: SceneClassifier = self._instantiate("model")
            return model
        if self.checkpoint_path == READY_MODEL:
            notice(_READY_NOTICE)
        path, stored, chosen = self.checkpoint_path, self._stored["model"], self.settings()["model"]
        require(
            import_kind(chosen["class_path"]) is self._kind,
            f"{path}: holds a {name_of(self._kind)}, not {chosen['class_path']}",
        )
        changed = {k: v for k, v in chosen.get("init_args", {}).items() if v != stored["init_args"].get(k, v)}
        model = restore(self._checkpoint, path, changed, self._kind)
        return model if self.resumes else self.reading_as_told(model)

    def reading_as_told(self, model: SceneClassifier) -> SceneClassifier:
        """Let ``--data.bands`` and the like describe the files at hand to a trained model."""
        model.spec = model.spec.overridden(self.datamodule.reading)
        return model

    def extra_callbacks(self) -> list[Callback]:
        """Callbacks to go beside the user's."""
        return []

    def new_trainer(self, **changes: Any) -> Trainer:
        """A trainer from ``--trainer.*``. Its default logger comes later, in `open_loggers`."""
        settings = dict(vars(self._instantiate("trainer"))) | changes
        extra, precision = self.extra_callbacks(), str(settings["precision"])
        require(
            precision in ("None", "32", "32-true", "16", "bf16") or precision.endswith("-mixed"),
            f"--trainer.precision {precision} would change the type of fitted state; use a mixed precision, "
            "or --model.precision for the backbone",
        )
        callbacks = [*_as_list(settings["callbacks"]), *extra]
        if settings["enable_progress_bar"] is not False and not any(
            isinstance(c, ProgressBar) for c in callbacks
        ):
            callbacks.append(TrainingBar())
        settings["callbacks"] = callbacks
        settings["enable_checkpointing"] = any(isinstance(c, Checkpoint) for c in callbacks)
        settings["logger"] = False if settings["logger"] in (None, True) else settings["logger"]
        trainer = make_trainer(**settings)
        if not settings["plugins"]:
            trainer.strategy.checkpoint_io = AtomicCheckpointIO()
        return trainer

    def settings(self) -> dict[str, Any]:
        """The whole configuration as plain data, less the options that say where this one run goes."""
        settings: dict[str, Any] = yaml.safe_load(self.parser.dump(self.config, skip_none=False))
        for key in ("run_dir", "overwrite", "ckpt_path", "class_map"):
            settings.pop(key, None)
        for key in ("root", "manifest", "class_map"):
            path = getattr(self.datamodule, key)
            settings["data"][key] = path and str(path.absolute())
        return settings

    def run_folder(self) -> RunFolder:
        """The folder that ``--run_dir`` asks for, checked but not yet made."""
        signature = fingerprint(self.name, self.settings(), self.config.get("ckpt_path"))
        return RunFolder(self.config.run_dir, self.name, signature, self.config.overwrite)

    def open_loggers(self, folder: Path) -> None:
        """Log to W&B in the run's folder, unless ``--trainer.logger`` says otherwise."""
        if self.config.trainer.logger in (None, True):
            self.trainer.logger = default_logger(folder)

    def start(self) -> torch.device:
        """Start any other processes, before features are extracted. Returns this one's device."""
        strategy = self.trainer.strategy
        if strategy.launcher:
            require(
                not hasattr(strategy.launcher, "_start_method"), "use --trainer.strategy ddp for many devices"
            )
            strategy.launcher.launch(lambda: None, trainer=self.trainer)
        strategy.setup_environment()
        if self.takes_model:
            self.model.to(strategy.root_device)
        return strategy.root_device


def _names_a_class(model: object) -> bool:
    return isinstance(model, str) or (isinstance(model, dict) and "class_path" in model)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []
