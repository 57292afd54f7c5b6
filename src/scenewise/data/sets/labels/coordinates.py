"""A CSV file of coordinates."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import shapely

from scenewise.data.sets.labels.drawn import Drawn
from scenewise.data.sets.labels.vectors import Table, drawn_from
from scenewise.support.errors import InputError
from scenewise.support.limits import MAX_TABLE_BYTES
from scenewise.support.tables import unquote_formula
from scenewise.support.text import read_text

# The headers of the two coordinates, and the CRS that they imply.
_AXES = (
    ("lon|long|lng|longitude|decimallongitude", "lat|latitude|decimallatitude", "EPSG:4326"),
    ("x|xcoord|pointx|east|easting", "y|ycoord|pointy|north|northing", None),
)
_SHAPE = "wkt|geometry|geom|wktgeom"


def read_coordinates(path: Path, field: str | None) -> Drawn:
    """Points from two columns of coordinates, or any shapes from one of well-known text."""
    columns = _read_columns(path)

    def named(pattern: str) -> str | None:
        return next(
            (name for name in columns if re.fullmatch(pattern, re.sub(r"[\W_]", "", name.lower()))), None
        )

    pairs = [(x, y, crs) for east, north, crs in _AXES if (x := named(east)) and (y := named(north))]
    if pairs:
        x, y, crs = pairs[0]
        shapes = shapely.points(_numbers(columns[x]), _numbers(columns[y]))
    elif text := named(_SHAPE):
        shapes, crs = shapely.from_wkt(columns.pop(text), on_invalid="ignore"), None
    else:
        raise InputError(
            f"{path}: has no columns of coordinates, such as longitude and latitude, or x and y; its columns "
            f"are {', '.join(columns)}"
        )
    fields = {name: values for name, values in columns.items() if not any(name in pair for pair in pairs)}
    return drawn_from(Table(str(path), shapes, fields, crs), field)


def _read_columns(path: Path) -> dict[str, np.ndarray]:
    text = read_text(path, MAX_TABLE_BYTES).lstrip()
    delimiter = max(",;\t|", key=text.partition("\n")[0].count)
    try:
        lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        rows = [[unquote_formula(cell.strip()) for cell in row] for row in lines if any(row)]
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None
    if len(rows) < 2:
        raise InputError(f"{path}: holds no rows under a header")
    if long := next((row for row in rows if any(row[len(rows[0]) :])), None):
        raise InputError(f"{path}: this row has more cells than the header: {delimiter.join(long)[:80]}")
    return {
        name: np.array([row[at] if at < len(row) else "" for row in rows[1:]], dtype=object)
        for at, name in enumerate(rows[0])
    }


def _numbers(cells: np.ndarray) -> np.ndarray:
    """With a decimal point or comma; NaN where a cell is no number."""
    plain = (cell.replace(",", ".") for cell in cells)
    return np.array(
        [float(c) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", c) else np.nan for c in plain]
    )
