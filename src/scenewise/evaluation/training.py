"""The callbacks and the trainer that every kind of run shares."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar

from scenewise.data.sets.module import SceneDataModule
from scenewise.models.base import SceneClassifier
from scenewise.storage.checkpoint import read_checkpoint
from scenewise.support.cluster import lightning_loop
from scenewise.support.console import progress


class KeepBest(Checkpoint):
    """Leaves the model at its epoch of least validation loss, or at its last without validation scenes.

    Attributes:
        folder: Where to write ``best.ckpt`` and ``last.ckpt`` after each epoch; None writes nothing.
    """

    def __init__(self) -> None:
        self.folder: Path | None = None
        self._least = math.inf
        self._weights: dict[str, torch.Tensor] | None = None

    def state_dict(self) -> dict[str, Any]:
        return {"least": self._least}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._least = state_dict["least"]

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        earlier = Path(trainer.ckpt_path).with_name("best.ckpt") if trainer.ckpt_path else None
        if (
            earlier
            and self.folder
            and earlier.is_file()
            and earlier.parent.resolve() == self.folder.resolve()
        ):
            self._weights = read_checkpoint(earlier)["state_dict"]
        else:  # the best epoch so far is not in this folder, so the best from here on is kept
            self._least = math.inf

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        loss = float(trainer.callback_metrics.get("val/loss", math.inf))
        if trainer.strategy.broadcast(loss < self._least or self._least == math.inf):
            self._least = loss if math.isfinite(loss) else math.inf
            self._weights = {key: value.to("cpu", copy=True) for key, value in pl_module.state_dict().items()}
            self._save(trainer, "best.ckpt")
        self._save(trainer, "last.ckpt")

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._weights is not None:
            pl_module.load_state_dict(self._weights)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._weights is None:  # no epoch was left to run
            self._save(trainer, "best.ckpt")
            self._save(trainer, "last.ckpt")

    def _save(self, trainer: Trainer, name: str) -> None:
        if self.folder:
            trainer.save_checkpoint(self.folder / name, weights_only=False)


class TrainingBar(ProgressBar):
    """One bar for the whole training, with the most time that can be left."""

    def __init__(self) -> None:
        super().__init__()
        self._open = ExitStack()
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        left = trainer.estimated_stepping_batches - trainer.global_step
        total = left * trainer.accumulate_grad_batches if 0 < left < math.inf else None
        self._advance = self._open.enter_context(progress("Training", total))

    def on_train_batch_end(self, trainer: Trainer, *args: Any) -> None:
        self._advance(int(self._enabled))

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._open.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._open.close()


def fit_on_device(
    model: SceneClassifier, data: SceneDataModule, device: torch.device, **settings: Any
) -> None:
    """Train a model to its best epoch on one device, with no logger and no files."""
    settings.update(
        accelerator=device.type,
        devices=[device.index or 0] if device.type == "cuda" else 1,
        callbacks=[KeepBest(), TrainingBar()],
        logger=False,
        enable_model_summary=False,
        num_sanity_val_steps=0,
    )
    with lightning_loop():
        Trainer(**settings).fit(model, datamodule=data)
    model.to(device).eval()
