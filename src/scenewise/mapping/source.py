"""A large raster, read a part at a time by the same rules as a scene."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from scenewise.data.geotiffs import ground_resolution, open_dataset, read_dataset
from scenewise.data.raster import Raster, check_size
from scenewise.data.spec import InputSpec, Pixels
from scenewise.support.console import notice
from scenewise.support.errors import InputError, first_line

_SAMPLE_SIDE = 256
_GDAL_CACHE_BYTES = 96_000_000  # GDAL would take 5% of the machine's memory, and fill it on a large raster


class RasterSource:
    """An open raster. Its bands and its value range are settled once, from a thinned view of all of it."""

    def __init__(self, dataset: DatasetReader, path: Path, spec: InputSpec) -> None:
        self.dataset, self.path = dataset, path
        self.height, self.width = dataset.shape
        if not dataset.count:
            raise InputError(f"{path}: holds several data sets; cut one out with gdal_translate")
        check_size(path, dataset.count, 1, 1)
        self.resolution = ground_resolution(dataset)
        self.georeferenced = bool(dataset.gcps[0] or dataset.rpcs) or not dataset.transform.is_identity
        if not self.georeferenced:
            notice(f"{path} is not georeferenced, so its map is a plain picture too")
        if set(dataset.dtypes) == {"uint8"} and ColorInterp.alpha not in dataset.colorinterp:
            sample = self._read(Window(0, 0, 1, 1))  # the header settles everything
        else:
            sample = self._read(None, (min(self.height, _SAMPLE_SIDE), min(self.width, _SAMPLE_SIDE)))
        self._colours, self._conversion = sample.colours, spec.conversion(sample)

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

    def pixels(self, window: Window, shape: tuple[int, int]) -> Pixels:
        """A window as a model takes it, averaged down to ``shape``."""
        return self._conversion(replace(self._read(window, shape, Resampling.average), colours=self._colours))

    def valid(self, window: Window) -> np.ndarray:
        """A window's mask at full size."""
        return replace(self._read(window), colours=self._colours).valid(self._conversion.bands)

    @property
    def may_have_gaps(self) -> bool:
        """Whether any pixel can be no-data."""
        flags = {flag.name for band in self.dataset.mask_flag_enums for flag in band}
        interpreted = {ColorInterp.alpha, ColorInterp.palette} & set(self.dataset.colorinterp)
        return flags != {"all_valid"} or bool(interpreted) or "float" in self.dataset.dtypes[0]


@contextmanager
def open_source(path: Path, spec: InputSpec) -> Iterator[RasterSource]:
    """Open any local raster that GDAL reads."""
    if not path.exists():
        raise InputError(f"{path}: no such file")
    with ExitStack() as held:
        held.enter_context(rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES))
        try:
            dataset = held.enter_context(open_dataset(path))
        except RasterioError as error:
            raise InputError(f"{path}: is cut off, or is not a raster ({first_line(error)})") from None
        yield RasterSource(dataset, path, spec)
