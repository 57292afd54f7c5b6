"""A map as polygons in a GeoPackage, with a smallest mapping unit."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely
from rasterio.features import shapes, sieve
from rasterio.io import DatasetReader

from scenewise.data.pixels.files.geotiffs import open_dataset
from scenewise.data.pixels.ground import area_at
from scenewise.data.pixels.imagery.source import RasterSource
from scenewise.data.sets.labels.writing import Batch, on_the_ground, write_layer
from scenewise.support.console import track
from scenewise.support.errors import InputError

_BATCH, _ROWS = 20_000, 256


def pixels_in(hectares: float, source: RasterSource) -> int:
    """The fewest pixels of a raster that cover an area."""
    if not source.resolution:
        raise InputError(
            f"{source.name}: is not georeferenced, so give `min_pixels` in place of `min_hectares`"
        )
    return math.ceil(hectares * 1e4 / source.resolution**2 - 1e-6)


def write_geopackage(path: Path, map_path: Path, classes: Sequence[str], least_pixels: int) -> None:
    """Write a polygon a patch, in the map's CRS. A patch of fewer pixels joins its largest neighbour."""
    with open_dataset(map_path) as source:
        values, real = (_on_disk(source.shape, dtype) for dtype in (source.dtypes[0], "uint8"))
        for top in range(0, source.height, _ROWS):
            part = source.read(1, window=((top, min(top + _ROWS, source.height)), (0, source.width)))
            values[top : top + _ROWS], real[top : top + _ROWS] = part, part != source.nodata
        if least_pixels > 1 and values.size > 2:
            sieve(values, min(least_pixels, values.size - 1), out=values, mask=real)
        patches = track(shapes(values, real), "Tracing polygons")
        crs = on_the_ground(np.empty(0, object), source)[1]
        write_layer(path, "Polygon", crs, _batches(patches, source, classes))


def _on_disk(shape: tuple[int, int], dtype: str) -> np.ndarray:
    """A patch can span the whole map, so GDAL needs all of it; but it need not fit in memory."""
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def _batches(
    patches: Iterator[tuple[dict, float]], source: DatasetReader, classes: Sequence[str]
) -> Iterator[Batch]:
    while True:
        batch = list(itertools.islice(patches, _BATCH))
        polygons = np.array([shapely.geometry.shape(outline) for outline, _ in batch], dtype=object)
        values = np.array([value for _, value in batch], dtype=np.int32)
        columns, rows = shapely.get_coordinates(shapely.centroid(polygons)).T
        hectares = shapely.area(polygons) * area_at(source, rows, columns) / 1e4
        fields = {"class": np.array(classes, dtype=object)[values], "value": values, "hectares": hectares}
        yield on_the_ground(polygons, source)[0], fields
        if len(batch) < _BATCH:
            return
