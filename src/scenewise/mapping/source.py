"""A large raster, read a part at a time by the same rules as a scene."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from scenewise.data.pixels.files.geotiffs import open_dataset, read_dataset
from scenewise.data.pixels.ground import flips, ground_resolution
from scenewise.data.pixels.raster import Raster, check_size
from scenewise.data.pixels.resizing import resize
from scenewise.data.pixels.spec import InputSpec
from scenewise.data.pixels.values.conversion import Pixels
from scenewise.data.pixels.values.fill import Box
from scenewise.data.pixels.values.guard import check_imagery, look_at
from scenewise.support.console import notice
from scenewise.support.errors import InputError, first_line

_SAMPLE_SIDE, _SAMPLE_VALUES = 1024, 8_000_000
_PARTS, _CLOSE_UPS = 12, 24
_GDAL_CACHE_BYTES = 96_000_000  # GDAL would take 5% of the machine's memory, and fill it on a large raster


class RasterSource:
    """An open raster, seen with north at the top whichever way it is stored.

    Its bands, its fill and its values are settled once, from a thinned view of all of it.
    """

    def __init__(self, dataset: DatasetReader, path: Path, spec: InputSpec) -> None:
        self.dataset, self.path = dataset, path
        self.height, self.width = dataset.shape
        if not dataset.count:
            raise InputError(f"{path}: holds several data sets; cut one out with gdal_translate")
        check_size(path, dataset.count, 1, 1)
        self.resolution, self.flips = ground_resolution(dataset), flips(dataset)
        self.georeferenced = bool(dataset.gcps[0] or dataset.rpcs) or not dataset.transform.is_identity
        if not self.georeferenced:
            notice(f"{path} is not georeferenced, so its map is a plain picture too")
        side = min(_SAMPLE_SIDE, int((_SAMPLE_VALUES / dataset.count) ** 0.5))
        sample = self._read(None, (min(self.height, side), min(self.width, side)))
        thinned = sample.values.shape[1:] != dataset.shape
        self._colours = sample.colours
        self._conversion = spec.conversion(sample, self._close_ups if thinned else None)
        looks = [look_at(part, spec, self._conversion, box) for part, box in _parts(sample)]
        check_imagery(looks, spec)

    def _read(
        self,
        window: Window | None,
        shape: tuple[int, int] | None = None,
        how: Resampling = Resampling.nearest,
    ) -> Raster:
        try:
            return read_dataset(self.dataset, str(self.path), window, shape, how)
        except RasterioError as error:
            raise InputError(
                f"{self.path}: is damaged or cut off ({first_line(error.__cause__ or error)})"
            ) from None

    def _close_ups(self, cells: np.ndarray) -> Iterator[Raster]:
        """Pieces at full resolution around some of the true cells of a coarse mask."""
        places, size = np.argwhere(cells), np.divide(self.dataset.shape, cells.shape)
        side = int(4 * size.max()) + 32
        for row, column in ((places[:: len(places) // _CLOSE_UPS + 1] + 0.5) * size).astype(int).tolist():
            yield self._read(
                Window(column - side // 2, row - side // 2, side, side).crop(self.height, self.width)
            )

    def stored(self, window: Window) -> Window:
        """Where a window lies in the file, or in a map on its grid."""
        left, top, width, height = window.flatten()
        left = self.width - left - width if -1 in self.flips else left
        return Window(left, self.height - top - height if -2 in self.flips else top, width, height)

    def _part(self, window: Window, *how: Any) -> tuple[Raster, Box]:
        (top, bottom), (left, right) = (window := self.stored(window)).toranges()
        box = (top / self.height, left / self.width, bottom / self.height, right / self.width)
        return replace(self._read(window, *how), colours=self._colours), box

    def pixels(self, window: Window, shape: tuple[int, int]) -> Pixels:
        """A window as a model takes it, averaged down to ``shape``."""
        if not self._conversion.fill or shape == (window.height, window.width):
            return self._conversion(*self._part(window, shape, Resampling.average))
        # GDAL would blend fill that it does not know of into the real values.
        finer = min(2 * shape[0], int(window.height)), min(2 * shape[1], int(window.width))
        image, valid = self._conversion(*self._part(window, finer))
        images, masks = resize(image[None], valid[None], shape)
        return Pixels(images[0] * masks[0], masks[0])

    def valid(self, window: Window) -> np.ndarray:
        """A window's mask at full size."""
        return np.flip(self._conversion.valid(*self._part(window)), self.flips)

    @property
    def may_have_gaps(self) -> bool:
        """Whether any pixel can be no-data."""
        flags = {flag.name for band in self.dataset.mask_flag_enums for flag in band}
        interpreted = {ColorInterp.alpha, ColorInterp.palette} & set(self.dataset.colorinterp)
        floats = any("float" in dtype for dtype in self.dataset.dtypes)
        return flags != {"all_valid"} or bool(interpreted or floats or self._conversion.fill)


def _parts(sample: Raster) -> Iterator[tuple[Raster, Box]]:
    """A thinned view in a grid of pieces, whose values compare with those of training scenes."""
    height, width = sample.values.shape[1:]
    steps = [
        np.linspace(0, side, min(max(side // 32, 1), _PARTS) + 1).astype(int) for side in (height, width)
    ]
    for (top, bottom), (left, right) in product(*map(pairwise, steps)):
        mask = None if sample.mask is None else sample.mask[top:bottom, left:right]
        part = replace(sample, values=sample.values[:, top:bottom, left:right], mask=mask)
        yield part, (top / height, left / width, bottom / height, right / width)


@contextmanager
def open_source(path: Path, spec: InputSpec) -> Iterator[RasterSource]:
    """Open any local raster that GDAL reads."""
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; join its tiles into one VRT with gdalbuildvrt, and map that")
    with ExitStack() as held:
        held.enter_context(rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES))
        try:
            dataset = held.enter_context(open_dataset(path))
        except RasterioError as error:
            raise InputError(f"{path}: is cut off, or is not a raster ({first_line(error)})") from None
        yield RasterSource(dataset, path, spec)
