"""Turning a raster into a land-cover map."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenewise.mapping import companions
from scenewise.mapping.grid import choose_window, lay_out
from scenewise.mapping.source import open_source
from scenewise.mapping.windows import WindowClassifier
from scenewise.mapping.writing import write_map
from scenewise.support.console import is_first_process, notice
from scenewise.support.errors import require
from scenewise.support.files import check_output
from scenewise.support.tables import write_rows
from scenewise.workflows.job import Job, Model


@dataclass(frozen=True)
class MapResult:
    """The files that were written, by what they are, and the rows of the table of areas."""

    files: dict[str, Path]
    areas: list[dict[str, Any]]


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
    **options: Any,
) -> MapResult:
    """Turn a large raster into a land-cover map, with a preview and a table of areas beside it.

    Args:
        input: Any raster that GDAL reads.
        out: The GeoTIFF to write.
        window: A window's side in raster pixels; else a training scene's ground.
        stride: Pixels from one window to the next; else the window's side.
        min_confidence: Leave places below this, 0 to 1, unclassified.
        polygons: Also write the map as GeoJSON polygons.
        exact: Run overlapping windows one by one, as predict would.
    """
    require(0 <= min_confidence <= 1, "`min_confidence` must be between 0 and 1")
    job, out = Job("map", options), Path(out).expanduser()
    model, names = job.load(model), Path(f"{out}.aux.xml")
    endings = {"preview": "preview.png", "areas": "areas.csv"} | ({"polygons": "geojson"} if polygons else {})
    files = {"map": out} | {what: out.parent / f"{out.stem}.{ending}" for what, ending in endings.items()}
    with open_source(Path(input).expanduser(), model.spec) as source:
        for path in (names, *files.values()):
            check_output(path, source.path, model.source_file, *map(Path, source.dataset.files))
        resolutions = model.spec.resolution, job.data.resolution or source.resolution
        side = choose_window(window, model.spec.scene_size or model.image_size, *resolutions)
        axes = lay_out(source.height, source.width, side, stride)
        grid = WindowClassifier(model.to(job.start()), source, *axes, share=not exact).run()
        if not is_first_process():
            return MapResult(files, [])
        tally = write_map(out, source, grid, axes, model.classes, min_confidence)
    if not tally.pixels.any():
        notice(f"{input} holds nothing but no-data")
    companions.write_category_names(names, model.classes)
    write_rows(files["areas"], areas := companions.area_rows(model.classes, tally))
    companions.write_preview(files["preview"], out, model.classes, tally)
    if polygons:
        companions.write_polygons(files["polygons"], out, model.classes)
    return MapResult(files, areas)
