"""The files beside a map: class names for QGIS, areas, a preview, and polygons."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D
from rasterio.features import shapes
from rasterio.transform import from_gcps
from rasterio.warp import transform_geom

from scenewise.data.pixels.ground import flips, placement
from scenewise.mapping.palette import class_colours
from scenewise.mapping.writing import Tally
from scenewise.support.console import printable
from scenewise.support.files import atomic, write_text

_PREVIEW_SIDE = 1000
_LEGEND_ROWS = 25


def write_category_names(path: Path, classes: Sequence[str]) -> None:
    """GDAL's sidecar, from which QGIS labels the legend; a TIFF has no place for these."""
    root = ElementTree.Element("PAMDataset")
    names = ElementTree.SubElement(ElementTree.SubElement(root, "PAMRasterBand", band="1"), "CategoryNames")
    for name in classes:
        ElementTree.SubElement(names, "Category").text = printable(name)
    write_text(path, ElementTree.tostring(root, encoding="unicode"))


def area_rows(classes: Sequence[str], tally: Tally) -> list[dict[str, Any]]:
    """A row a class, and one for places below ``min_confidence`` if there are any."""
    total = max(int(tally.pixels.sum()), 1)
    values: list[int | str] = [*range(len(classes)), ""]
    rows = [
        [name, value, pixels, "" if math.isnan(area) else round(area / 1e4, 6), round(pixels / total, 6)]
        for name, value, pixels, area in zip(
            [*classes, "(unclassified)"], values, tally.pixels.tolist(), tally.areas.tolist(), strict=True
        )
        if pixels or value != ""
    ]
    return [dict(zip(("class", "value", "pixels", "hectares", "share"), row, strict=True)) for row in rows]


def write_preview(path: Path, map_path: Path, classes: Sequence[str], tally: Tally) -> None:
    """A small picture of the map with north at the top, and a legend of its largest classes."""
    with rasterio.open(map_path) as dataset:
        shrink = max(max(dataset.shape) / _PREVIEW_SIDE, 1)
        labels = dataset.read(1, out_shape=tuple(max(round(side / shrink), 1) for side in dataset.shape))
        (height, width), transform = dataset.shape, placement(dataset)[0] or rasterio.Affine.scale(1, -1)
        if (transform.a, transform.e) == (1, 1) and not flips(dataset):  # counted in pixels
            transform = rasterio.Affine.scale(1, -1)
    palette = [*class_colours(classes), "#ffffff"]
    figure = Figure(figsize=(9, 7))
    axes = figure.subplots()
    on_ground = Affine2D(np.reshape(transform, (3, 3)))
    picture = to_rgba_array(palette)[np.minimum(labels, len(classes))]
    axes.imshow(
        picture, interpolation="nearest", extent=(0, width, height, 0), transform=on_ground + axes.transData
    )
    east, north = on_ground.transform([(0, 0), (width, 0), (0, height), (width, height)]).T
    axes.set(
        xticks=[], yticks=[], xlim=(east.min(), east.max()), ylim=(north.min(), north.max()), aspect="equal"
    )
    largest = [k for k in np.argsort(-tally.pixels[:-1], kind="stable")[:_LEGEND_ROWS] if tally.pixels[k]]
    names = [f"{tally.pixels[k] / tally.pixels.sum():.1%}  {classes[k]}" for k in largest]
    keys = [palette[k] for k in [*largest, -1]]
    save_with_legend(path, figure, list(zip([*names, "no data or unclassified"], keys, strict=True)))


def save_with_legend(path: Path, figure: Figure, entries: Sequence[tuple[str, str]]) -> None:
    """Write a figure as a PNG file, with a legend of these texts and colours beside it."""
    handles = [Patch(facecolor=colour, edgecolor="grey") for _, colour in entries]
    texts = [printable(text) for text, _ in entries]
    legend = figure.axes[0].legend(handles, texts, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    with atomic(path) as partial:
        figure.savefig(partial, format="png", dpi=110, bbox_inches="tight")


def write_polygons(path: Path, map_path: Path, classes: Sequence[str]) -> None:
    """GeoJSON in longitude and latitude, as that format requires; in pixels for a plain picture."""
    with (
        rasterio.open(map_path) as dataset,
        atomic(path) as partial,
        partial.open("w", encoding="ascii") as file,
    ):
        points, crs = dataset.gcps[0], dataset.crs or dataset.gcps[1]
        file.write('{"type": "FeatureCollection", "features": [')
        separator = "\n"
        for geometry, value in shapes(rasterio.band(dataset, 1)):
            if value == dataset.nodata:
                continue
            if points:
                fitted = from_gcps(points)
                geometry["coordinates"] = [
                    [fitted * point for point in ring] for ring in geometry["coordinates"]
                ]
            placed = transform_geom(crs, "EPSG:4326", geometry) if crs else geometry
            properties = {"class": classes[int(value)], "value": int(value)}
            file.write(
                separator + json.dumps({"type": "Feature", "properties": properties, "geometry": placed})
            )
            separator = ",\n"
        file.write("\n]}\n")
