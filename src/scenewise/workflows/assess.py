"""A map's accuracy and areas, from a random sample that someone has labelled."""

from pathlib import Path
from typing import Any

from scenewise.data.pixels.imagery.opening import imagery_name, open_imagery
from scenewise.data.sets.labels.class_raster import ClassRaster
from scenewise.data.sets.labels.reading import read_labels, renamed
from scenewise.data.sets.labels.writing import check_geopackage
from scenewise.evaluation.maps.assessment import assess_map
from scenewise.evaluation.maps.sampling import draw_sample
from scenewise.reports.assessment import write_assessment_report
from scenewise.reports.run_folder import REPORTS, RunDir, RunFolder
from scenewise.support.errors import require
from scenewise.support.files import check_output, write_json
from scenewise.support.seeds import fingerprint
from scenewise.support.tables import write_rows


def assess(
    map: str | Path,
    labels: str | Path | None = None,
    *,
    label_field: str | None = None,
    class_map: str | Path | None = None,
    draw: int | None = None,
    out: str | Path | None = None,
    seed: int = 0,
    run_dir: RunDir = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Estimate a map's accuracy and areas after Olofsson et al. (2014), or draw the sample for that.

    Returns the content of ``metrics.json``; with ``draw``, the number of points in each class.

    Args:
        map: Any raster of class values.
        labels: The reference: points, lines or polygons, a CSV of coordinates, or a raster of class values.
        label_field: The field that holds the true class, where that is not plain.
        class_map: A CSV file with the columns from and to, which renames the labels' classes to the map's.
        draw: Write a stratified random sample of so many points, to be labelled.
        out: The GeoPackage to write them to.
        seed: Seeds the sample.
    """
    require((labels is None) != (draw is None), "give either `draw`, to get points to label, or `labels`")
    require(
        (out is None) == (draw is None), "`draw` and `out` go together: a number of points, and their file"
    )
    if draw is not None:
        return _draw(map, draw, Path(out or "").expanduser(), seed, overwrite)
    if isinstance(run_dir, str | Path):
        run_dir = RunFolder(run_dir, "assess", fingerprint("assess", str(map), str(labels)), overwrite)
    with open_imagery(map) as dataset:
        raster = ClassRaster(dataset, imagery_name(map))
        pixels = read_labels(Path(labels or "").expanduser(), dataset, label_field, by_class=False)
        metrics, pixels = assess_map(
            raster, renamed(pixels, Path(class_map).expanduser() if class_map else None)
        )
        if run_dir:
            with run_dir.writing(REPORTS) as folder:
                write_json(folder / "metrics.json", metrics)
                write_rows(
                    folder / "areas.csv", [{"class": name} | row for name, row in metrics["areas"].items()]
                )
                write_assessment_report(folder / "report.html", raster, pixels, metrics)
    return metrics


def _draw(map: str | Path, size: int, out: Path, seed: int, overwrite: bool) -> dict[str, int]:
    require(seed >= 0, "`seed` must be 0 or more")
    check_geopackage(out)
    require(
        overwrite or not out.exists(),
        f"{out}: exists, and may hold your labels; name another, or give `overwrite`",
    )
    with open_imagery(map) as dataset:
        check_output(out, Path(map))
        return draw_sample(ClassRaster(dataset, imagery_name(map)), size, out, seed)
