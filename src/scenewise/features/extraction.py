"""The one loop from scenes to features: cached, read ahead, and shared among processes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import torch
from torch import Tensor

from scenewise.corruptions.suites import NO_NOISE, Corruption
from scenewise.data.pixels.files.reading import read_raster
from scenewise.data.pixels.spec import InputSpec
from scenewise.data.pixels.values.conversion import Pixels, Sound
from scenewise.data.sets.scenes import Scene
from scenewise.features.cache import Entries, FeatureCache
from scenewise.features.store import FeatureStore
from scenewise.support.console import progress
from scenewise.support.devices import fetch
from scenewise.support.errors import InputError
from scenewise.support.parallel import gather, my_share, read_ahead, side_by_side, world
from scenewise.support.seeds import fingerprint

# Raise this whenever reading, noise, repair, resizing or pooling gives other values than before.
_VERSION = 1
_EXCHANGE_ROWS = 1024
_CPU_BATCH = 8


@dataclass(frozen=True)
class Extractor:
    """A way to turn scenes into features.

    Attributes:
        key: Names it in the cache; None leaves the cache alone.
        compute: Takes a batch of scenes as given to the model, and the same without noise; returns N × ….
            Their images may be bytes; see `Conversion.compact`.
        byproducts: Other extractors' keys, each with a function from a batch of this one's rows to theirs.
        damage_key: With it, ``compute`` also returns what repair found, which is cached under this name.
    """

    key: str | None
    compute: Callable[[Sequence[Pixels], Sequence[Pixels]], Tensor | tuple[Tensor, Tensor]]
    byproducts: Mapping[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)
    damage_key: str | None = None


def read_batches(scenes: Sequence[Scene], spec: InputSpec, size: int) -> Iterator[list[Pixels]]:
    """The scenes' pixels in order, decoded on threads while the consumer works."""
    stream = read_ahead(lambda scene: scene.read(spec), scenes, depth=size)
    while batch := list(islice(stream, size)):
        yield batch


def batch_size(spec: InputSpec, device: torch.device) -> int:
    """Scenes a pass: few on a CPU, where they then stay in its caches, and fewer still if they are large."""
    values = spec.channels * (spec.scene_size or 256) ** 2
    return max(1, min(_CPU_BATCH if device.type == "cpu" else 64, 50_000_000 // values))


class _Pass:
    """One extractor over some scenes, under one kind of noise. Scenes go by their index."""

    def __init__(
        self, scenes: Sequence[Scene], spec: InputSpec, extractor: Extractor, noise: Corruption
    ) -> None:
        self.scenes, self.spec, self.extractor, self.noise = scenes, spec, extractor, noise
        self.cache, self._rule = FeatureCache(), fingerprint(spec.pixel_rule())
        finds = [extractor.damage_key] if extractor.damage_key and noise == NO_NOISE else []
        self.keys = [extractor.key, *finds]
        self.stores = [FeatureStore(len(scenes)) for _ in self.keys]

    def entry(self, key: str | None, index: int, noise: Corruption) -> str | None:
        scene = self.scenes[index]
        if not key or not scene.digest or noise.function:  # a user's function may change between runs
            return None
        return fingerprint(_VERSION, key, self._rule, scene.digest, scene.layout, noise.resolve(scene.digest))

    def cached(self, key: str | None, index: int, noise: Corruption) -> Tensor | None:
        return self.cache.get(name) if (name := self.entry(key, index, noise)) else None

    def recall(self, index: int) -> bool:
        """Fill a scene's rows from the cache, if it has them."""
        for key, store in zip(self.keys, self.stores, strict=True):
            if (row := self.cached(key, index, self.noise)) is None:
                return False
            store[index] = row
        return True

    def read(self, index: int) -> tuple[Pixels, Pixels]:
        """A scene as the model is given it, and without its noise."""
        raster = read_raster(self.scenes[index].path)
        conversion = self.spec.conversion(raster)
        clean = conversion.compact(raster) if self.noise == NO_NOISE else conversion(raster)
        given = self.noise(clean, self.scenes[index].digest)
        found = self.cached(self.extractor.damage_key, index, NO_NOISE)
        known = clean if found is None or found.any() else Sound(*clean)
        return known if given is clean else given, known

    def compute(self, pairs: Iterable[tuple[Pixels, Pixels]]) -> list[Tensor]:
        """A column for each key, on the CPU."""
        computed = self.extractor.compute(*zip(*pairs, strict=True))
        return fetch(*(computed if isinstance(computed, tuple) else [computed])[: len(self.keys)])

    def keep(self, indices: Sequence[int], columns: Sequence[Tensor]) -> Entries:
        """Store a batch's rows, and return its entries for the cache.

        The rows are handled in NumPy, as each call of torch would make this thread queue behind the decoders.
        """
        arrays = [column.numpy(force=True) for column in columns]
        for index, row in zip(indices, np.isfinite(arrays[0]), strict=True):
            if not row.all():
                raise InputError(f"{self.scenes[index].path}: its features overflow; try `precision=float32`")
        for store, column in zip(self.stores, columns, strict=True):
            store.fill(indices, column)
        derived = [(key, derive(arrays[0])) for key, derive in self.extractor.byproducts.items()]
        return [
            (name, row)
            for key, rows in [*zip(self.keys, arrays, strict=True), *derived]
            for index, row in zip(indices, rows, strict=True)
            if (name := self.entry(key, index, self.noise))
        ]


def _one_at_a_time(work: _Pass, batches: Sequence[Sequence[int]]) -> Iterator[list[Tensor]]:
    """Threads decode and damage the next batch while this one is computed."""
    indices, depth = chain.from_iterable(batches), max(map(len, batches), default=1)
    stream = map(work.read, indices) if work.noise.function else read_ahead(work.read, indices, depth)
    return (work.compute(islice(stream, len(batch))) for batch in batches)


def extract_all(
    scenes: Sequence[Scene],
    spec: InputSpec,
    extractor: Extractor,
    size: int,
    noise: Corruption = NO_NOISE,
    lanes: int = 1,
) -> FeatureStore:
    """The features of surveyed scenes, or of their noisy copies. Every process gets the whole store.

    With ``lanes``, that many batches are computed at once, which the extractor must be able to stand.
    """
    work = _Pass(scenes, spec, extractor, noise)
    missing = [index for index in my_share(range(len(scenes))) if not work.recall(index)]
    # Large scenes, which come few to a batch, keep all threads busy and would take more memory in lanes.
    lanes = 1 if noise.function or size < _CPU_BATCH or len(missing) <= 4 * size else lanes
    batches = [missing[start : start + size] for start in range(0, len(missing), size)]
    title = "Features" if noise == NO_NOISE else f"Features, {noise.kind} {noise.level or 'copies'}"
    computing = (
        side_by_side(lambda batch: work.compute(map(work.read, batch)), batches, lanes)
        if lanes > 1
        else nullcontext(_one_at_a_time(work, batches))
    )
    with progress(title, len(missing)) as advance, work.cache.writing() as write, computing as results:
        for indices, columns in zip(batches, results, strict=True):
            write(work.keep(indices, columns))
            advance(len(indices))
    for store in work.stores:
        _exchange(store)
    work.stores[0].damage = work.stores[1] if work.stores[1:] else None
    return work.stores[0]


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
