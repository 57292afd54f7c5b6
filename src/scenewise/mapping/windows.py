"""Class probabilities for every window of a raster."""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import torch
import torch.nn.functional as F
from rasterio.windows import Window
from torch import Tensor

from scenewise.data.pixels.imagery.source import RasterSource
from scenewise.data.pixels.values.conversion import Pixels
from scenewise.features.extraction import batch_size
from scenewise.mapping.blending import blended_parts
from scenewise.mapping.grid import Axis
from scenewise.mapping.writing import Part, Repairs
from scenewise.models.base import SceneClassifier
from scenewise.models.base.convolutional import Convolutional, as_convolutional
from scenewise.models.base.running import calibrated, evaluating, prepare_and_tell
from scenewise.support.console import progress
from scenewise.support.parallel import gather, my_share, read_ahead, world

_BLOCK_SIDE = 1600  # at the model's scale. Larger blocks overlap less, and take more memory
_BLOCK_VALUES = 30_000_000

_Block = tuple[slice, slice]  # of the grid of windows
_Corner = tuple[int, int]


class WindowClassifier:
    """Runs a model over a raster, a block of windows at a time.

    Args:
        model: The model.
        source: The raster.
        rows: The windows down the raster.
        columns: The windows across it.
        share: Where windows overlap and the backbone is convolutional, run each block once and cut the
            windows from its feature maps. A window then also sees a little of its surroundings.
    """

    def __init__(
        self, model: SceneClassifier, source: RasterSource, rows: Axis, columns: Axis, share: bool
    ) -> None:
        self.model, self.source, self.rows, self.columns = model, source, rows, columns
        # A window with more pixels than a training scene is averaged down as it is read.
        self._side = min(rows.window, model.spec.scene_size or model.image_size)
        self._scale = self._side / rows.window
        self._batch = batch_size(model.spec, model.device)
        self.repairs = Repairs()
        self._map_shapes: list[torch.Size] = []
        self._halves = as_convolutional(model) if share and rows.stride < rows.window else None
        if self._halves:
            blank = torch.zeros(
                1, model.spec.channels, model.image_size, model.image_size, device=model.device
            )
            with evaluating(model):
                maps = self._halves.feature_maps(blank, blank[:, :1] == 0)
            self._map_shapes = [layer.shape[2:] for layer in maps or []]

    def parts(self) -> Iterator[Part]:
        """The map, in the first process. All windows are classified before this returns."""
        grid = self.run()
        return blended_parts(self.source, grid, self.rows, self.columns) if world()[0] == 0 else iter(())

    def run(self) -> np.ndarray:
        """Rows × columns × classes, all zero for an empty window. Filled in the first process only."""
        side = min(_BLOCK_SIDE, (_BLOCK_VALUES / self.source.dataset.count) ** 0.5)
        span = int(side / max(self.model.image_size, self._side) * self.rows.window)
        blocks = list(itertools.product(self.rows.runs(span), self.columns.runs(span)))
        shape = (len(self.rows.starts), len(self.columns.starts), len(self.model.classes))
        with tempfile.TemporaryFile() as file:  # a country's grid need not fit in memory
            grid = np.memmap(file, np.float32, "w+", shape=shape)
        mine, (rank, processes) = my_share(blocks), world()
        stream = zip(mine, read_ahead(self._read, mine, depth=1), strict=True)  # GDAL allows one reader
        results = ((block, *self._classify(block, pixels)) for block, pixels in stream)
        with evaluating(self.model), progress("Mapping", len(blocks)) as advance:
            for _ in range(0, len(blocks), processes):
                for block, chances, repairs in filter(None, gather(next(results, None))):
                    self.repairs += repairs
                    if rank == 0:
                        grid[block] = chances
                    advance(1)
        return grid

    def _read(self, block: _Block) -> Pixels:
        """The block, padded with no-data where the raster is smaller than a window."""
        spans = [axis.starts[run] for axis, run in zip((self.rows, self.columns), block, strict=True)]
        top, left = (int(starts[0]) for starts in spans)
        height = min(int(spans[0][-1]) + self.rows.window, self.source.height) - top
        width = min(int(spans[1][-1]) + self.rows.window, self.source.width) - left
        shape = max(round(height * self._scale), 1), max(round(width * self._scale), 1)
        pixels = self.source.pixels(Window(left, top, width, height), shape)
        padding = (0, max(self._side - shape[1], 0), 0, max(self._side - shape[0], 0))
        return Pixels(*(F.pad(part, padding) for part in pixels)) if any(padding) else pixels

    def _classify(self, block: _Block, pixels: Pixels) -> tuple[np.ndarray, Repairs]:
        offsets = [
            np.minimum(
                np.round((axis.starts[run] - axis.starts[run][0]) * self._scale).astype(int),
                size - self._side,
            )
            for axis, run, size in zip((self.rows, self.columns), block, pixels.image.shape[1:], strict=True)
        ]
        corners = list(itertools.product(*(axis.tolist() for axis in offsets)))
        # No-data is zero here, so this also passes over a black collar that the file does not declare.
        values = pixels.image.numpy()
        live = [
            k for k, (y, x) in enumerate(corners) if values[:, y : y + self._side, x : x + self._side].any()
        ]
        chances = np.zeros((len(corners), len(self.model.classes)), dtype=np.float32)
        changed = torch.zeros_like(pixels.valid, device=self.model.device)
        if live:
            worth_sharing = self._map_shapes and len(live) * self._side**2 > pixels.valid.numel()
            features = (self._shared if worth_sharing else self._separate)(
                pixels, [corners[k] for k in live], changed
            )
            chances[live] = torch.cat([calibrated(self.model, batch) for batch in features]).numpy()
        repairs = Repairs(int((changed.cpu() & pixels.valid).sum()), int(pixels.valid.sum()))
        return chances.reshape(len(offsets[0]), len(offsets[1]), -1), repairs

    def _batches(self, corners: Sequence[_Corner]) -> Iterator[Sequence[_Corner]]:
        return (corners[start : start + self._batch] for start in range(0, len(corners), self._batch))

    def _separate(self, pixels: Pixels, corners: Sequence[_Corner], changed: Tensor) -> Iterator[Tensor]:
        """Each window as `predict` would see it. What repair changes is marked in ``changed``."""
        for batch in self._batches(corners):
            images, valid = (
                _cut(part, batch, (self._side, self._side)).to(self.model.device) for part in pixels
            )
            images, valid, done = prepare_and_tell(self.model, images, valid)
            for (y, x), marks in zip(batch, done.changed, strict=True):
                changed[:, y : y + self._side, x : x + self._side] |= marks
            yield self.model.extract(images, valid)

    def _shared(self, pixels: Pixels, corners: Sequence[_Corner], changed: Tensor) -> Iterator[Tensor]:
        model, size, halves = self.model, self.model.image_size, cast(Convolutional, self._halves)
        height, width = (round(length * size / self._side) for length in pixels.image.shape[1:])
        images, valid = (part[None].to(model.device) for part in pixels)
        images, valid, done = prepare_and_tell(model, images, valid, (height, width), tile=self._side)
        changed |= done.changed[0]
        layers = [images, valid, *(halves.feature_maps(images, valid) or [])]
        shapes = [(size, size), (size, size), *self._map_shapes]
        # Where a window lies between the block's first and last places, on a layer of any coarseness.
        room = [max(length - self._side, 1) for length in pixels.image.shape[1:]]
        for batch in self._batches(corners):
            cuts = []
            for layer, (height, width) in zip(layers, shapes, strict=True):
                down, across = (layer.shape[2] - height) / room[0], (layer.shape[3] - width) / room[1]
                cuts.append(
                    _cut(layer[0], [(round(y * down), round(x * across)) for y, x in batch], (height, width))
                )
            yield halves.extract_from(cuts[2:], cuts[0], cuts[1])


def _cut(layer: Tensor, corners: Sequence[_Corner], shape: Sequence[int]) -> Tensor:
    """C × H × W → N × C × h × w, in the layer's own memory order, which makes the copy a plain one."""
    cuts = [layer[:, y : y + shape[0], x : x + shape[1]] for y, x in corners]
    if layer.stride(0) == 1:
        return torch.stack([cut.permute(1, 2, 0) for cut in cuts]).permute(0, 3, 1, 2)
    return torch.stack(cuts)
