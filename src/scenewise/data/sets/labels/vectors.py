"""Vector files, through pyogrio."""

import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from scenewise.data.sets.labels.drawn import Drawn
from scenewise.data.sets.labels.fields import Fields, as_text, class_field, likely_fields
from scenewise.support.console import notice
from scenewise.support.errors import InputError, first_line

_IN_ARCHIVES = (".shp", ".gpkg", ".geojson", ".kml", ".fgb")
_FIRST_COLLECTION = 4  # of shapely's numbers for the types of geometry
LAYER = "layer"  # stands for the layer's name, where each class has a layer or a KML folder of its own


class Table(NamedTuple):
    """A layer's features."""

    name: str
    shapes: np.ndarray
    fields: Fields
    crs: Any


def read_vectors(path: Path, field: str | None) -> list[Drawn]:
    """The labels in every layer of a file, or of the files in a zip."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of M values, and of rings that are not closed
            tables = [
                _read_layer(source, layer)
                for source in _sources(path)
                for layer, geometry in pyogrio.list_layers(source)
                if geometry is not None
            ]
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as labels ({_cause(path, error)})") from None
    tables = [table for table in tables if len(table.shapes)]
    if not tables:
        raise InputError(f"{path}: holds no polygons, lines or points")
    if len(tables) == 1:
        return [drawn_from(tables[0]._replace(name=str(path)), field)]
    return _from_layers(path, tables, field)


def _cause(path: Path, error: Exception) -> str:
    if path.suffix.lower() == ".shp" and not any(path.with_suffix(end).exists() for end in (".shx", ".SHX")):
        return "a Shapefile needs its .shx and .dbf files beside it"
    return first_line(error).split("; It might help")[0]


def _sources(path: Path) -> list[str]:
    if path.suffix.lower() != ".zip":
        return [str(path.absolute())]
    with zipfile.ZipFile(path) as archive:
        names = [name for name in sorted(archive.namelist()) if not Path(name).name.startswith(".")]
    return [
        f"/vsizip/{path.absolute().as_posix()}/{name}"
        for name in names
        if name.lower().endswith(_IN_ARCHIVES)
    ]


def _read_layer(source: str, layer: str) -> Table:
    meta, _, shapes, columns = pyogrio.raw.read(source, layer=layer, force_2d=True, datetime_as_string=True)
    fields = {
        str(name): np.array([as_text(value) for value in column], dtype=object)
        for name, column in zip(meta["fields"], columns, strict=True)
    }
    if source.lower().endswith(".shp"):
        fields = {name: _as_utf8(values) for name, values in fields.items()}
    return Table(layer, shapely.from_wkb(shapes, on_invalid="fix"), fields, meta["crs"])


def _as_utf8(values: np.ndarray) -> np.ndarray:
    """A DBF that has lost its .cpg file is read as Latin-1. Text that is also valid UTF-8 was UTF-8."""
    try:
        return np.array([value.encode("latin-1").decode() for value in values], dtype=object)
    except UnicodeError:
        return values


def _from_layers(path: Path, tables: list[Table], field: str | None) -> list[Drawn]:
    """The layers that hold classes. One field is chosen for all, so that codes and names are never mixed."""
    names = list(dict.fromkeys(name for table in tables for name in table.fields))
    joined = {
        name: np.concatenate([t.fields.get(name, np.full(len(t.shapes), "", dtype=object)) for t in tables])
        for name in names
    }
    layers = np.concatenate([np.full(len(table.shapes), table.name, dtype=object) for table in tables])
    if LAYER not in joined and (field == LAYER or (field is None and not likely_fields(joined))):
        notice(f"{path}: each layer is read as one class, named after it")
        field, joined = LAYER, {LAYER: layers}
        tables = [t._replace(fields={LAYER: np.full(len(t.shapes), t.name, dtype=object)}) for t in tables]
    chosen = class_field({LAYER: layers} | joined if field else joined, field, str(path))
    for table in tables:
        if chosen not in table.fields:
            notice(f"{path}: the layer '{table.name}' has no field '{chosen}' and is left out")
    return [
        drawn_from(table._replace(name=f"{path}, layer '{table.name}'"), chosen)
        for table in tables
        if chosen in table.fields
    ]


def drawn_from(table: Table, field: str | None) -> Drawn:
    """A layer's labels as valid, single shapes, with a count of the features that have no class or shape."""
    classes = table.fields[class_field(table.fields, field, table.name)]
    empty = shapely.is_missing(table.shapes) | shapely.is_empty(table.shapes)
    empty |= ~np.isfinite(shapely.bounds(table.shapes)).all(1)
    unnamed = (classes == "") & ~empty
    left_out = Counter({"have no geometry": int(empty.sum()), "have no class": int(unnamed.sum())})
    shapes, classes = table.shapes[~empty & ~unnamed], classes[~empty & ~unnamed]
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    while (shapely.get_type_id(shapes) >= _FIRST_COLLECTION).any():
        shapes, owners = shapely.get_parts(shapes, return_index=True)
        classes = classes[owners]
    solid = ~shapely.is_empty(shapes)
    return Drawn(
        table.name, shapes[solid], classes[solid], table.crs, fields=tuple(table.fields), left_out=+left_out
    )
