"""Writing a map as a GeoTIFF on the input's own grid."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from PIL import ImageColor
from rasterio.enums import Resampling
from rasterio.windows import Window

from scenewise.data.pixels.ground import pixel_areas
from scenewise.data.pixels.imagery.source import RasterSource
from scenewise.data.sets.labels.footprint import TAG, TAG_DOMAIN
from scenewise.mapping.palette import class_colours
from scenewise.support.files import atomic

_TILE = 256


@dataclass
class Tally:
    """Pixels and square metres of each class and, last, of the unclassified. Areas are NaN where unknown."""

    pixels: np.ndarray
    areas: np.ndarray


class Part(NamedTuple):
    """A window of a map, with north at the top: H × W classes, and confidences in 0–1, zero on no-data."""

    window: Window
    labels: np.ndarray
    confidence: np.ndarray


@dataclass(frozen=True)
class Repairs:
    """How many pixels repair changed, of how many real ones it saw."""

    changed: int = 0
    seen: int = 0

    def __add__(self, other: "Repairs") -> "Repairs":
        return Repairs(self.changed + other.changed, self.seen + other.seen)

    @property
    def share(self) -> float:
        """Of the real pixels, 0 to 1."""
        return self.changed / max(self.seen, 1)


def write_map(
    path: Path,
    source: RasterSource,
    parts: Iterable[Part],
    classes: Sequence[str],
    min_confidence: float,
    footprint: str | None = None,
) -> Tally:
    """Write the map whole or not at all. Band 1 is the class, band 2 the confidence in percent."""
    count = len(classes)
    dtype, nodata = ("uint8", 255) if count <= 255 else ("uint16", 65535)
    tally = Tally(np.zeros(count + 1, dtype=np.int64), np.zeros(count + 1))
    # GDAL hides a full disk. Given a file object, it packs the map in memory, and Python writes it.
    with (
        atomic(path) as partial,
        partial.open("wb") as file,
        rasterio.open(file, "w", **_profile(source), dtype=dtype, nodata=nodata) as out,
    ):
        out.write_colormap(1, dict(enumerate(ImageColor.getrgb(colour) for colour in class_colours(classes))))
        out.descriptions = ("class", "confidence (%)")
        out.update_tags(classes=json.dumps(list(classes)))
        if footprint:
            out.update_tags(ns=TAG_DOMAIN, **{TAG: footprint})
        for window, labels, confidence in parts:
            bands, stored = (
                np.stack([labels.astype(dtype), np.round(100 * confidence).astype(dtype)]),
                source.stored(window),
            )
            bands[0, confidence < min_confidence] = nodata
            kinds = np.minimum(bands[0], count, dtype=np.intp)
            if (empty := confidence == 0).any():
                bands[:, empty], kinds[empty] = nodata, count + 1
            out.write(np.flip(bands, source.flips), window=stored)
            areas = np.flip(pixel_areas(source.dataset, stored), source.flips)
            tally.pixels += np.bincount(kinds.ravel(), minlength=count + 2)[:-1]
            tally.areas += np.bincount(kinds.ravel(), areas.ravel(), count + 2)[:-1]
            tally.areas += 0 * areas[0, 0]  # without a CRS, the area of an absent class is unknown too
        out.build_overviews(_overview_factors(max(out.shape)), Resampling.nearest)
    return tally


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
