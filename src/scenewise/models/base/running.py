"""Running a model on batches: of pixels of any sizes, and of stored features."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor, nn

from scenewise.data.pixels.files.reading import as_raster
from scenewise.data.pixels.values.conversion import Pixels
from scenewise.data.pixels.values.guard import check_imagery, look_at
from scenewise.features.extraction import Extractor, batch_size
from scenewise.features.store import FeatureStore
from scenewise.models.base.kinds import is_ours, name_of, overrides
from scenewise.support.errors import InputError
from scenewise.support.seeds import fingerprint

if TYPE_CHECKING:
    from scenewise.models.base import SceneClassifier


class Prediction(NamedTuple):
    """A scene's class, and the model's probability for it."""

    label: str
    confidence: float


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Evaluation mode without gradients, then back as it was."""
    modes = {module: module.training for module in model.modules()}
    try:
        with torch.no_grad():
            model.eval()
            yield
    finally:
        for module, mode in modes.items():
            module.training = mode


def as_input(images: Tensor, valid: Tensor | None, channels: int) -> tuple[Tensor, Tensor]:
    """A caller's images as float32 that is zero on no-data, and their mask as N × 1 × H × W."""
    if images.ndim != 4 or images.shape[1] != channels or not images.is_floating_point():
        raise InputError(
            f"expected floats in 0–1 of N × {channels} × H × W, got {images.dtype} of "
            f"{tuple(images.shape)}; `classify` takes raw arrays"
        )
    real = torch.ones_like(images[:, :1], dtype=torch.bool)
    if valid is not None:
        real = real & (valid[:, None] if valid.ndim == 3 else valid).bool()
    return torch.where(real, images.float(), 0), real


def prepare_batch(model: SceneClassifier, pixels: Sequence[Pixels]) -> tuple[Tensor, Tensor]:
    """Scenes of any sizes as one prepared batch on the model's device."""
    parts = [
        model.prepare(image[None].to(model.device), valid[None].to(model.device)) for image, valid in pixels
    ]
    return torch.cat([images for images, _ in parts]), torch.cat([valid for _, valid in parts])


def cache_key(model: SceneClassifier, feature_key: str | None) -> str | None:
    """A feature key joined with what `prepare` depends on."""
    owner = "" if is_ours(type(model)) else name_of(type(model))
    if owner and not overrides(model, "feature_key"):
        return None  # an inherited key cannot know what a user's class has changed
    return feature_key and fingerprint(feature_key, model.image_size, model.repair, owner)


def plain_extractor(model: SceneClassifier) -> Extractor:
    """`prepare` and `extract`, under their name in the cache."""
    key = cache_key(model, model.feature_key())
    return Extractor(key, lambda given, _: model.extract(*prepare_batch(model, given)))


def calibrated(model: SceneClassifier, features: Tensor) -> Tensor:
    """Features on any device → N × classes probabilities on the CPU."""
    return (model.score(features.to(model.device).float()) / model.temperature).float().softmax(1).cpu()


def class_probabilities(model: SceneClassifier, features: FeatureStore) -> Tensor:
    """N × classes, on the CPU."""
    with evaluating(model):
        return torch.cat([calibrated(model, batch) for batch in features.batches()])


def scene_vectors(model: SceneClassifier, features: FeatureStore) -> Tensor:
    """N × D, on the CPU."""
    with evaluating(model):
        return torch.cat(
            [model.to_vector(batch.to(model.device)).cpu().clone() for batch in features.batches()]
        )


def classify_each(model: SceneClassifier, sources: Sequence[Any]) -> list[Prediction]:
    """Label paths, Pillow images or arrays."""
    spec, size, looks = model.spec, batch_size(model.spec, model.device), []
    results: list[Prediction] = []
    with evaluating(model):
        for start in range(0, len(sources), size):
            pixels = []
            for at, source in enumerate(sources[start : start + size], start):
                raster = as_raster(source, f"scene {at}", spec.channels)
                convert = spec.conversion(raster)
                pixels.append(convert(raster))
                looks.append(look_at(raster, spec, convert))
            best = calibrated(model, model.extract(*prepare_batch(model, pixels))).max(1)
            results += map(Prediction, (model.classes[k] for k in best.indices), best.values.tolist())
    check_imagery(looks, spec)
    return results
