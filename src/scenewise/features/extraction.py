"""The one loop from scenes to features: cached, read ahead, and shared among processes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import torch
from torch import Tensor

from scenewise.corruptions.suites import NO_NOISE, Corruption
from scenewise.data.pixels.spec import InputSpec
from scenewise.data.pixels.values.conversion import Pixels
from scenewise.data.sets.scenes import Scene
from scenewise.features.cache import FeatureCache
from scenewise.features.store import FeatureStore
from scenewise.support.console import progress
from scenewise.support.errors import InputError
from scenewise.support.parallel import gather, my_share, read_ahead, world
from scenewise.support.seeds import fingerprint

# Raise this whenever reading, noise, repair, resizing or pooling gives other values than before.
_VERSION = 1
_EXCHANGE_ROWS = 1024


@dataclass(frozen=True)
class Extractor:
    """A way to turn scenes into features.

    Attributes:
        key: Names it in the cache; None leaves the cache alone.
        compute: Takes a batch of scenes as given to the model, and the same without noise; returns N × ….
        byproducts: Other extractors' keys, each with a function from one of this one's rows to theirs.
        damage_key: With it, ``compute`` also returns what repair found, which is cached under this name.
    """

    key: str | None
    compute: Callable[[Sequence[Pixels], Sequence[Pixels]], Tensor | tuple[Tensor, Tensor]]
    byproducts: Mapping[str, Callable[[Tensor], Tensor]] = field(default_factory=dict)
    damage_key: str | None = None


def read_batches(scenes: Sequence[Scene], spec: InputSpec, size: int) -> Iterator[list[Pixels]]:
    """The scenes' pixels in order, decoded on threads while the consumer works."""
    stream = read_ahead(lambda scene: scene.read(spec), scenes, depth=size)
    while batch := list(islice(stream, size)):
        yield batch


def batch_size(spec: InputSpec, device: torch.device) -> int:
    """Scenes a pass: few on a CPU, where they then stay in its caches, and fewer still if they are large."""
    values = spec.channels * (spec.scene_size or 256) ** 2
    return max(1, min(8 if device.type == "cpu" else 64, 50_000_000 // values))


def extract_all(
    scenes: Sequence[Scene], spec: InputSpec, extractor: Extractor, size: int, noise: Corruption = NO_NOISE
) -> FeatureStore:
    """The features of surveyed scenes, or of their noisy copies. Every process gets the whole store."""
    cache, rule = FeatureCache(), fingerprint(spec.pixel_rule())
    keys = [extractor.key, *([extractor.damage_key] if extractor.damage_key and noise == NO_NOISE else [])]
    stores = [FeatureStore(len(scenes)) for _ in keys]

    def entry(key: str | None, scene: Scene) -> str | None:
        if not key or not scene.digest or noise.function:  # a user's function may change between runs
            return None
        return fingerprint(_VERSION, key, rule, scene.digest, scene.layout, noise.resolve(scene.digest))

    missing = []
    for index in my_share(range(len(scenes))):
        for key, store in zip(keys, stores, strict=True):
            if not (name := entry(key, scenes[index])) or (row := cache.get(name)) is None:
                missing.append(index)
                break
            store[index] = row
    title = "Features" if noise == NO_NOISE else f"Features, {noise.kind} {noise.level or 'copies'}"
    with progress(title, len(missing)) as advance:
        pending = iter(missing)
        for clean in read_batches([scenes[index] for index in missing], spec, size):
            indices = list(islice(pending, len(clean)))
            noisy = [
                noise(pixels, scenes[index].digest) for pixels, index in zip(clean, indices, strict=True)
            ]
            computed = extractor.compute(noisy, clean)
            columns = [part.cpu() for part in (computed if isinstance(computed, tuple) else [computed])]
            for index, *rows in zip(indices, *columns[: len(keys)], strict=True):
                if not rows[0].isfinite().all():
                    raise InputError(f"{scenes[index].path}: its features overflow; try `precision=float32`")
                for store, row in zip(stores, rows, strict=True):
                    store[index] = row
                derived = [(key, derive(rows[0])) for key, derive in extractor.byproducts.items()]
                for key, value in [*zip(keys, rows, strict=True), *derived] if extractor.key else ():
                    if name := entry(key, scenes[index]):
                        cache.put(name, value)
            advance(len(indices))
    cache.trim()
    for store in stores:
        _exchange(store)
    stores[0].damage = stores[1] if stores[1:] else None
    return stores[0]


def _exchange(store: FeatureStore) -> None:
    """Fill in the rows that other processes made."""
    rank, size = world()
    if size == 1:
        return
    for start in range(0, len(store), _EXCHANGE_ROWS):
        mine = [
            index for index in range(start, min(start + _EXCHANGE_ROWS, len(store))) if index % size == rank
        ]
        for indices, rows in gather((mine, store[mine].to(store.dtype))):
            for index, row in zip(indices, rows, strict=True):
                store[index] = row
