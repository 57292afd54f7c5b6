"""Cached features as a torch data set."""

from collections.abc import Sequence

from torch import Tensor
from torch.utils.data import Dataset

from scenewise.features.table import FeatureTable


class FeatureDataset(Dataset[dict[str, Tensor | int]]):
    """Items of ``features`` and ``label``, and of ``noisy``, which says whether they are of noisy copies."""

    def __init__(self, table: FeatureTable, labels: Sequence[int], noisy: bool = False) -> None:
        self.table, self.labels, self.noisy = table, labels, noisy

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> dict[str, Tensor | int]:
        return {"features": self.table[index], "label": self.labels[index], "noisy": self.noisy}
