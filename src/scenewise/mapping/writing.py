"""Blending the windows into a GeoTIFF on the input's own grid."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from PIL import ImageColor
from rasterio.enums import Resampling
from rasterio.windows import Window, subdivide

from scenewise.data.pixels.ground import pixel_areas
from scenewise.mapping.grid import Axis
from scenewise.mapping.source import RasterSource
from scenewise.support.colours import colours
from scenewise.support.console import track
from scenewise.support.files import atomic

_TILE = 256
_CHUNK = (512, 4096)


@dataclass
class Tally:
    """Pixels and square metres of each class and, last, of the unclassified. Areas are NaN where unknown."""

    pixels: np.ndarray
    areas: np.ndarray


def blend(
    grid: np.ndarray, rows: Axis, columns: Axis, window: Window
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean probabilities of the windows that cover each cell of a part of the raster.

    Returns:
        Cells × cells × classes, zero under empty windows only; the cells' heights; their widths.
    """
    down, covers_rows, heights = rows.cells(*window.toranges()[0])
    across, covers_columns, widths = columns.cells(*window.toranges()[1])
    sums = np.einsum("ar,rck,bc->abk", covers_rows, grid[down, across], covers_columns, optimize=True)
    return sums / np.maximum(sums.sum(2, keepdims=True), 1e-9), heights, widths


def write_map(
    path: Path,
    source: RasterSource,
    grid: np.ndarray,
    axes: tuple[Axis, Axis],
    classes: Sequence[str],
    min_confidence: float,
) -> Tally:
    """Write the map whole or not at all. Band 1 is the class, band 2 the confidence in percent."""
    count = len(classes)
    dtype, nodata = ("uint8", 255) if count <= 255 else ("uint16", 65535)
    tally = Tally(np.zeros(count + 1, dtype=np.int64), np.zeros(count + 1))
    chunks = subdivide(Window(0, 0, source.width, source.height), *_CHUNK)
    # GDAL hides a full disk. Given a file object, it packs the map in memory, to about a hundredth of its
    # size, and Python writes it.
    with (
        atomic(path) as partial,
        partial.open("wb") as file,
        rasterio.open(file, "w", **_profile(source), dtype=dtype, nodata=nodata) as out,
    ):
        out.write_colormap(1, dict(enumerate(ImageColor.getrgb(colour) for colour in colours(count))))
        out.descriptions = ("class", "confidence (%)")
        out.update_tags(classes=json.dumps(list(classes)))
        for window in track(chunks, "Writing"):
            chances, heights, widths = blend(grid, *axes, window)
            confidence = chances.max(2)
            label = np.where(confidence < min_confidence, nodata, chances.argmax(2))
            cells = np.where(confidence > 0, [label, np.round(100 * confidence)], nodata).astype(dtype)
            bands, inside = cells.repeat(widths, 2).repeat(heights, 1), np.ones((1, 1), dtype=bool)
            if source.may_have_gaps and confidence.any() and not (inside := source.valid(window)).all():
                bands[:, ~inside] = nodata
            stored = source.stored(window)
            out.write(np.flip(bands, source.flips), window=stored)
            areas = np.flip(pixel_areas(source.dataset, stored), source.flips)
            for total, each in (
                (tally.pixels, np.broadcast_to(inside, areas.shape)),
                (tally.areas, areas * inside),
            ):
                by_cell = _sum_by_cell(each, heights, widths) * (confidence > 0)
                total += np.bincount(np.minimum(label, count).ravel(), by_cell.ravel(), count + 1).astype(
                    total.dtype
                )
        out.build_overviews(_overview_factors(max(out.shape)), Resampling.nearest)
    return tally


def _sum_by_cell(values: np.ndarray, heights: np.ndarray, widths: np.ndarray) -> np.ndarray:
    by_row = np.add.reduceat(values, widths.cumsum() - widths, axis=1, dtype=np.float64)
    return np.add.reduceat(by_row, heights.cumsum() - heights, axis=0)


def _profile(source: RasterSource) -> dict[str, Any]:
    dataset = source.dataset
    points, points_crs = dataset.gcps
    place: dict[str, Any] = {"crs": dataset.crs, "rpcs": dataset.rpcs}
    if not dataset.transform.is_identity:
        place["transform"] = dataset.transform
    elif points:
        place |= {"gcps": points, "crs": points_crs or rasterio.CRS()}
    layout = {
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    packing = {"compress": "deflate", "zlevel": 1, "photometric": "palette"}
    return (
        {"driver": "GTiff", "height": source.height, "width": source.width, "count": 2}
        | place
        | layout
        | packing
    )


def _overview_factors(side: int) -> list[int]:
    """Halvings until the map fits in a tile, and at least one."""
    return [2**k for k in range(1, max((side - 1) // _TILE, 1).bit_length() + 1)]
