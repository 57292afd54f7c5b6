"""Models that are solved for, not trained by gradient steps."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import Dataset, TensorDataset

from scenewise.data.scenes import Scene
from scenewise.models.base import SceneClassifier


class ClosedForm(SceneClassifier):
    """A method writes `solve`. One empty epoch then lets Lightning validate, log and save as usual."""

    needs_validation = False

    def __init__(self, image_size: int = 224, repair: bool = True) -> None:
        super().__init__(image_size, repair)
        # DDP refuses a module with nothing to train, and ModelCheckpoint waits for an optimiser's step.
        self.anchor = nn.Parameter(torch.zeros(()))

    def solve(self, train: Sequence[Scene], val: Sequence[Scene]) -> None:
        """Fit all state on the training scenes. ``val`` may be empty."""
        raise NotImplementedError

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if stage == "fit" and self.scene_set:  # before DDP wraps the module and fixes its buffers' shapes
            with self.evaluating():
                self.solve(self.scene_set.part("train"), self.scene_set.part("val"))

    def dataset(self, scenes: Sequence[Scene], split: str) -> Dataset[Any]:
        return TensorDataset(torch.zeros(1)) if split == "train" else super().dataset(scenes, split)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        return self.anchor * 0

    def on_train_epoch_end(self) -> None:
        self.trainer.should_stop = True

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.anchor], lr=0)
