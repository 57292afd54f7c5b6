"""Scenes as a torch data set."""

from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from scenewise.data.scenes import Scene
from scenewise.data.spec import InputSpec

Prepare = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


class PixelDataset(Dataset[dict[str, Tensor | int]]):
    """Items of ``image`` (C × S × S in 0–1), ``valid`` (1 × S × S) and ``label``, read when asked for.

    Args:
        scenes: The scenes.
        labels: Each one's class index.
        spec: The input recipe.
        prepare: Brings a batch of images and masks to a common size.
    """

    def __init__(
        self, scenes: Sequence[Scene], labels: Sequence[int], spec: InputSpec, prepare: Prepare
    ) -> None:
        self.scenes, self.labels, self.spec, self.prepare = scenes, labels, spec, prepare

    def __len__(self) -> int:
        return len(self.scenes)

    def __getitem__(self, index: int) -> dict[str, Tensor | int]:
        image, valid = self.scenes[index].read(self.spec)
        images, masks = self.prepare(image[None], valid[None])
        return {"image": images[0], "valid": masks[0], "label": self.labels[index]}


def whole_loader(dataset: Dataset[Any], batch_size: int, workers: int = 0) -> DataLoader[Any]:
    """A loader that gives every process every item, in order.

    Lightning would otherwise pad the set to share it among processes, and so count some scenes twice.
    """
    sampler: DistributedSampler[Any] = DistributedSampler(dataset, num_replicas=1, rank=0, shuffle=False)
    return DataLoader(dataset, batch_size=batch_size, sampler=sampler, num_workers=workers)
