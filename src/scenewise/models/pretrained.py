"""What the models on a frozen backbone share."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from scenewise.features.backbone import Backbone
from scenewise.features.networks import is_token_model
from scenewise.features.pooling import Pooling, pool, pooled_width
from scenewise.support.seeds import fingerprint


class PooledBackbone(Backbone):
    """A backbone and its pooling, from a model's init arguments.

    Args:
        settings: The model's ``backbone``, ``layers``, ``pooling``, ``image_size``, ``pretrained``,
            ``weights`` and ``precision``.
        channels: The number of input bands.
        fetch: Whether to load the weights now; a checkpoint brings its own.
    """

    def __init__(self, settings: Mapping[str, Any], channels: int, fetch: bool) -> None:
        name, pretrained = settings["backbone"], fetch and settings["pretrained"]
        size, weights, precision = settings["image_size"], settings["weights"], settings["precision"]
        super().__init__(name, settings["layers"], channels, size, pretrained, weights, precision)
        self.pooling: Pooling = settings["pooling"] or ("mean" if is_token_model(name) else "moments")
        self.width = pooled_width(self.map_shapes, self.pooling)

    def key(self) -> str:
        """Names the whole-scene vector in the cache, for every model that uses it."""
        return fingerprint(super().key(), self.pooling)

    def pool(self, maps: Sequence[Tensor], valid: Tensor, boxes: Tensor | None = None) -> Tensor:
        """N × (1 + boxes) × D in float16, which halves the cache and costs no accuracy."""
        return pool(maps, valid, self.pooling, boxes).to(torch.float16)

    def describe(self, images: Tensor, valid: Tensor, boxes: Tensor | None = None) -> Tensor:
        """One pass, pooled."""
        return self.pool(self(images, valid), valid, boxes)
