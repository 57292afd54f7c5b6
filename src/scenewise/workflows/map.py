"""Turning a raster into a land-cover map."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenewise.data.pixels.imagery.opening import is_address
from scenewise.data.pixels.imagery.source import open_source
from scenewise.mapping import companions
from scenewise.mapping.geopackage import pixels_in, write_geopackage
from scenewise.mapping.grid import choose_window, lay_out
from scenewise.mapping.tiles import TileClassifier
from scenewise.mapping.windows import WindowClassifier
from scenewise.mapping.writing import write_map
from scenewise.models.base.per_pixel import PerPixel
from scenewise.support.console import is_first_process, notice
from scenewise.support.errors import require
from scenewise.support.files import check_output
from scenewise.support.tables import write_rows
from scenewise.workflows.job import Job, Model


@dataclass(frozen=True)
class MapResult:
    """The files that were written, by what they are; the table of areas; and the share that was repaired."""

    files: dict[str, Path]
    areas: list[dict[str, Any]]
    repaired: float = 0.0


def map_raster(
    model: Model,
    input: str | Path,
    out: str | Path,
    *,
    window: int | None = None,
    stride: int | None = None,
    min_confidence: float = 0.0,
    polygons: bool = False,
    exact: bool = False,
    geopackage: bool = False,
    min_hectares: float | None = None,
    min_pixels: int | None = None,
    **options: Any,
) -> MapResult:
    """Turn a large raster into a land-cover map, with a preview and a table of areas beside it.

    Args:
        input: A raster, a VRT, an HTTP address of a raster, or a folder of band files or tiles.
        out: The GeoTIFF to write.
        window: A window's side in raster pixels; else a training scene's ground.
        stride: Pixels from one window to the next; else the window's side.
        min_confidence: Leave places below this, 0 to 1, unclassified.
        polygons: Also write the map as GeoJSON polygons.
        exact: Run overlapping windows one by one, as predict would.
        geopackage: Also write the map as polygons in a GeoPackage, in the raster's CRS.
        min_hectares: The smallest mapping unit of those polygons; smaller patches join a neighbour.
        min_pixels: The same in pixels.
    """
    require(0 <= min_confidence <= 1, "`min_confidence` must be between 0 and 1")
    require(min_hectares is None or min_pixels is None, "give `min_hectares` or `min_pixels`, not both")
    require(geopackage or not (min_hectares or min_pixels), "a smallest mapping unit needs `geopackage`")
    require(0 <= (min_hectares or min_pixels or 0) < math.inf, "a smallest mapping unit must be 0 or more")
    job, out = Job("map", options), Path(out).expanduser()
    model, names = job.load(model), Path(f"{out}.aux.xml")
    endings = {
        "preview": "preview.png",
        "areas": "areas.csv",
        "polygons": "geojson" * polygons,
        "geopackage": "gpkg" * geopackage,
    }
    files = {"map": out} | {what: out.parent / f"{out.stem}.{end}" for what, end in endings.items() if end}
    imagery = input if is_address(input) else Path(input).expanduser()
    with open_source(imagery, model.spec, resolution=job.data.resolution) as source:
        for path in (names, *files.values()):
            check_output(path, Path(source.name), model.source_file, *map(Path, source.dataset.files))
        if not source.georeferenced:
            notice(f"{source.name} is not georeferenced, so its map is a plain picture too")
        least = pixels_in(min_hectares, source) if min_hectares else min_pixels or 0
        mapper: TileClassifier | WindowClassifier
        if isinstance(model, PerPixel):
            require(
                not (window or stride or exact),
                "this model labels every pixel, and takes no `window`, `stride` or `exact`",
            )
            mapper, footprint = TileClassifier(model.to(job.start()), source), model.footprint
        else:
            side = choose_window(
                window, model.spec.scene_size or model.image_size, model.spec.resolution, source.resolution
            )
            axes = lay_out(source.height, source.width, side, stride)
            mapper, footprint = WindowClassifier(model.to(job.start()), source, *axes, share=not exact), None
        parts = mapper.parts()
        if not is_first_process():
            deque(parts, maxlen=0)  # its share goes to the first process as the parts are taken
            return MapResult(files, [])
        tally = write_map(out, source, parts, model.classes, min_confidence, footprint)
    if not tally.pixels.any():
        notice(f"{source.name} holds nothing but no-data")
    companions.write_category_names(names, model.classes)
    write_rows(files["areas"], areas := companions.area_rows(model.classes, tally))
    companions.write_preview(files["preview"], out, model.classes, tally)
    if polygons:
        companions.write_polygons(files["polygons"], out, model.classes)
    if geopackage:
        write_geopackage(files["geopackage"], out, model.classes, least)
    return MapResult(files, areas, mapper.repairs.share)
