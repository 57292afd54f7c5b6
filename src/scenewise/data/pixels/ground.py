"""A raster on the ground: which way up it lies, and the true size of its pixels."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from rasterio import Affine
from rasterio.errors import CRSError
from rasterio.transform import from_gcps
from rasterio.windows import Window

_NODE_METRES = 10_000  # over this distance, the area of a pixel changes linearly to a few parts in a million
_EARTH_CENTRED = "EPSG:4978"


def placement(dataset: Any) -> tuple[Affine | None, Any]:
    """The transform and the CRS of an open raster, from its control points where it has only those."""
    if not dataset.transform.is_identity:
        return dataset.transform, dataset.crs
    points, crs = dataset.gcps
    return (from_gcps(points), crs) if len(points) >= 3 else (None, None)


def flips(dataset: Any) -> tuple[int, ...]:
    """The axes to reverse so that the ground is not seen as its mirror image, or with south at the top."""
    transform, crs = placement(dataset)
    if transform is None or (not crs and (transform.a, transform.e) == (1, 1)):  # counted in pixels
        return ()
    if transform.b or transform.d:
        return (-2,) if transform.determinant > 0 else ()
    return (-2,) * (transform.e > 0) + (-1,) * (transform.a < 0)


@lru_cache(maxsize=64)
def _to_earth(wkt: str) -> pyproj.Transformer | None:
    try:
        return pyproj.Transformer.from_crs(pyproj.CRS(wkt).to_2d(), _EARTH_CENTRED, always_xy=True)
    except pyproj.exceptions.ProjError:  # a building site's own grid, or another planet
        return None


def _plane_area(transform: Affine, crs: Any) -> float:
    try:
        return math.nan if crs.is_geographic else abs(transform.determinant) * crs.units_factor[1] ** 2
    except CRSError:
        return math.nan


def area_at(dataset: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Square metres on the ellipsoid of the pixels centred at these places; NaN where that is unknown.

    Earth-centred coordinates have no seam at the date line and no singularity at the poles.
    """
    rows, columns = np.broadcast_arrays(rows, columns)
    transform, crs = placement(dataset)
    if transform is None or not crs:
        return np.full(rows.shape, np.nan)
    if (to_earth := _to_earth(crs.wkt)) is None:
        return np.full(rows.shape, _plane_area(transform, crs))

    def place(down: float, across: float) -> np.ndarray:
        a, b, c, d, e, f = transform[:6]
        x, y = (p * (columns + across) + q * (rows + down) + r for p, q, r in ((a, b, c), (d, e, f)))
        return np.stack(to_earth.transform(x, y, np.zeros_like(x)), -1)

    with np.errstate(invalid="ignore"):  # the corners of a world map lie off the Earth
        sides = place(0.25, 0) - place(-0.25, 0), place(0, 0.25) - place(0, -0.25)
        areas = 4 * np.linalg.norm(np.cross(*sides), axis=-1)
    return np.where(np.isfinite(areas), areas, np.nan)


def pixel_areas(dataset: Any, window: Window) -> np.ndarray:
    """H × W: each pixel's square metres on the ellipsoid. NaN without a CRS, and 0 off the Earth."""
    shape, side = (int(window.height), int(window.width)), ground_resolution(dataset)
    if side is None:
        return np.full(shape, np.nan)
    counts = (min(length, 2 + int(length * side / _NODE_METRES)) for length in shape)
    down, across = (np.linspace(0, length - 1, count) for length, count in zip(shape, counts, strict=True))
    areas = np.nan_to_num(
        area_at(dataset, down[:, None] + window.row_off + 0.5, across + window.col_off + 0.5)
    )
    by_row = np.stack([np.interp(np.arange(shape[0]), down, column) for column in areas.T], 1)
    return np.stack([np.interp(np.arange(shape[1]), across, row) for row in by_row])


def ground_resolution(dataset: Any) -> float | None:
    """Metres a pixel on the ground, in the middle of a raster; None where the file does not say."""
    area = float(area_at(dataset, np.array([dataset.height / 2]), np.array([dataset.width / 2]))[0])
    if not area > 0:
        return None
    nominal = _plane_area(*placement(dataset))  # people know a UTM raster by its round figure
    return math.sqrt(nominal if abs(nominal / area - 1) < 0.02 else area)
