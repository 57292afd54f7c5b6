"""From the labels' coordinates to the imagery's columns and rows."""

from typing import Any

import numpy as np
import pyproj
import shapely
from rasterio.io import DatasetReader

from scenewise.data.sets.labels.drawn import Drawn
from scenewise.support.console import notice
from scenewise.support.errors import InputError

_DEGREES = "EPSG:4326"


def place(layer: Drawn, imagery: DatasetReader) -> np.ndarray:
    """A layer's shapes in pixels, x across and y down; None for a shape that has no place in this CRS."""
    if layer.in_pixels or not len(layer.shapes):
        return layer.shapes
    if imagery.transform.is_identity:
        return _on_a_picture(layer, imagery)
    crs = _stated_crs(layer)
    if crs is not None and not imagery.crs:
        notice(f"the imagery has no CRS, so the coordinates of {layer.name} are used as they are")
    guesses = {"the imagery's CRS": None, "longitude and latitude": _DEGREES} if crs is None else {"": crs}
    for words, guess in guesses.items():
        shapes = to_pixels(layer.shapes, guess, imagery)
        if _touches(shapes, imagery):
            if words and imagery.crs:
                notice(f"{layer.name}: has no CRS; its coordinates fit {words}, and are read so")
            return shapes
    return np.full(len(layer.shapes), None)


def why_outside(layer: Drawn, imagery: DatasetReader) -> InputError:
    """The error for a layer of which no shape lies on the imagery, with the likeliest cause."""
    crs, swapped = _stated_crs(layer), shapely.transform(layer.shapes, lambda xy: xy[:, ::-1])
    where = (
        f"the labels span {_span(shapely.total_bounds(layer.shapes))}{_named(crs)}, and the imagery "
        f"{_span(imagery.bounds)}{_named(imagery.crs)}"
    )
    if imagery.transform.is_identity:
        cause = "the imagery is not georeferenced, so labels must count its pixels"
    elif any(_touches(to_pixels(swapped, c, imagery), imagery) for c in ([crs] if crs else [None, _DEGREES])):
        cause = (
            "its coordinates are swapped: they fit the imagery only with x as y. Longitude or easting comes "
            "first; QGIS's tool 'Swap X and Y coordinates' puts that right"
        )
    elif crs is None:
        cause = (
            "has no CRS, and its coordinates fit neither the imagery's CRS nor longitude and latitude; "
            "assign its CRS in QGIS and save it as a GeoPackage"
        )
    elif _touches(to_pixels(layer.shapes, None, imagery), imagery):
        cause = "its CRS seems to be wrong: the labels miss the imagery, but would fit in the imagery's CRS"
    else:
        cause = "all labels lie outside the imagery"
    return InputError(f"{layer.name}: {cause} ({where})")


def _stated_crs(layer: Drawn) -> pyproj.CRS | None:
    """GeoJSON is in degrees unless it says otherwise, yet many programs write metres and say nothing."""
    try:
        crs = pyproj.CRS(layer.crs) if layer.crs else None
    except pyproj.exceptions.CRSError:
        return None
    if crs is None or crs.is_engineering or crs.name.lower().startswith("undefined"):
        return None
    return None if crs.is_geographic and np.abs(shapely.total_bounds(layer.shapes)).max() > 360 else crs


def to_pixels(shapes: np.ndarray, crs: Any, imagery: DatasetReader) -> np.ndarray:
    try:
        project = crs and imagery.crs and pyproj.Transformer.from_crs(crs, imagery.crs, always_xy=True)
    except pyproj.exceptions.ProjError:
        return np.full(len(shapes), None)

    def convert(points: np.ndarray) -> np.ndarray:
        x, y = project.transform(*points.T) if project else points.T
        with np.errstate(invalid="ignore"):
            pixels = np.stack(~imagery.transform * (x, y), 1)
        return np.nan_to_num(pixels, nan=1e30, posinf=1e30, neginf=1e30)  # a ring must still close

    placed = shapely.transform(shapes, convert)
    placed[np.abs(shapely.bounds(placed)).max(1) >= 1e30] = None
    return np.asarray(placed)


def _on_a_picture(layer: Drawn, imagery: DatasetReader) -> np.ndarray:
    if imagery.gcps[0] or imagery.rpcs:
        raise InputError(
            f"{layer.name}: cannot be laid on imagery that has only control points or RPCs; warp the imagery "
            "first, with gdalwarp or QGIS's 'Warp'"
        )
    left, bottom, right, top = shapely.total_bounds(layer.shapes)
    if max(right - left, top - bottom) < 2:  # degrees, which would all fall on one pixel
        return np.full(len(layer.shapes), None)
    notice(f"the imagery is not georeferenced, so the coordinates of {layer.name} are read as pixels")
    # QGIS hangs such a picture below the origin, so that y is minus the row.
    return shapely.transform(layer.shapes, lambda xy: xy * (1, -1)) if top + bottom < 0 else layer.shapes


def _touches(shapes: np.ndarray, imagery: DatasetReader) -> bool:
    return bool(shapely.intersects(shapely.box(0, 0, imagery.width, imagery.height), shapes).any())


def _span(bounds: Any) -> str:
    left, bottom, right, top = bounds
    return f"x {left:.7g} to {right:.7g}, y {min(bottom, top):.7g} to {max(bottom, top):.7g}"


def _named(crs: Any) -> str:
    return f" in {pyproj.CRS(crs).name}" if crs else ""
