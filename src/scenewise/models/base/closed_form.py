"""Models that are solved for, not trained by gradient steps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import Dataset, TensorDataset

from scenewise.data.sets.scenes import Scene
from scenewise.data.sets.splits import assign_splits
from scenewise.models.base import SceneClassifier
from scenewise.support.console import notice


class ClosedForm(SceneClassifier):
    """A method writes `solve`. One step then lets Lightning validate, calibrate, log and save as usual."""

    needs_validation = False

    def __init__(self, image_size: int = 224, repair: bool = True) -> None:
        super().__init__(image_size, repair)
        # The temperature is all that is left to fit in Lightning's loop, and DDP wants a parameter.
        self.temperature = nn.Parameter(torch.ones(()), requires_grad=False)

    def _training_share(self) -> float:
        limit = self.trainer.limit_train_batches
        return limit if isinstance(limit, float) and limit > 0 else 1.0

    def training_scenes(self) -> list[Scene]:
        train, share = super().training_scenes(), self._training_share()
        if share == 1:
            return train
        parted = assign_splits([replace(scene, split="") for scene in train], 0, 1 - share, 0)
        kept = [scene for scene in parted if scene.split == "train"]
        notice(f"`limit_train_batches` leaves {len(kept):,} of the {len(train):,} training scenes")
        return kept

    def dataset(self, scenes: Sequence[Scene], split: str) -> Dataset[Any]:
        if split != "train":
            return super().dataset(scenes, split)
        batches = math.ceil(1 / self._training_share())  # so that the trainer's limit leaves one
        return TensorDataset(torch.zeros(batches * self.trainer.world_size * self._data.batch_size))

    def setup(self, stage: str) -> None:
        super().setup(stage)
        self.temperature.requires_grad_(stage == "fit")

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        return self.temperature * 0  # validation searches for its value, with no gradient

    def on_train_epoch_end(self) -> None:
        self.trainer.should_stop = True

    def teardown(self, stage: str) -> None:
        super().teardown(stage)
        self.temperature.requires_grad_(False)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.temperature], lr=0)
