"""Finding the field that holds the class."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenewise.support.console import notice
from scenewise.support.errors import InputError, listing

Fields = Mapping[str, np.ndarray]  # each field's values, as text
REFERENCE, MAPPED = "reference", "map_class"  # the fields of a sample that `assess` drew

_CLASS_WORDS = re.compile(
    r"(class|classe|clase|klasse|label|category|landcover|landuse|cover|lc|lulc|crop|c|mc)"
    r"(name|info|type|class|label|id|code|value|no|num)?|truth|groundtruth"
)
# What QGIS, ArcGIS and Google Earth add to a layer by themselves.
_BOOKKEEPING = re.compile(
    r"(object|f|g|ogcf|u|scpu)?id|shape(area|leng(th)?)|area|perimeter|timestamp|begin|end|altitudemode|"
    r"tessellate|extrude|visibility|draworder|icon|snippet|red|green|blue|count"
)


def as_text(value: Any) -> str:
    """A cell as a class name. 3.0 is the class 3, and an empty cell is no class."""
    if value is None or value != value:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def class_field(fields: Fields, asked: str | None, source: str) -> str:
    """The field that was asked for, or else the one that plainly holds the classes."""
    if asked is not None:
        found = [name for name in fields if name == asked] or [
            n for n in fields if n.lower() == asked.lower()
        ]
        if not found:
            raise InputError(_choices(f"{source}: has no field '{asked}'", fields))
        return found[0]
    likely = likely_fields(fields)
    if not likely and REFERENCE in fields and MAPPED in fields:
        raise InputError(
            f"{source}: no point is labelled yet; write each one's true class in the field '{REFERENCE}'"
        )
    # A name and a code of the same classes are one answer.
    if not likely or not all(_same_classes(fields[likely[0]], fields[other]) for other in likely[1:]):
        raise InputError(_choices(f"{source}: it is not plain which field holds the class", fields))
    if len(fields) > 1 and likely != [REFERENCE]:
        notice(f"{source}: the classes are read from the field '{likely[0]}'; `label_field` names another")
    return likely[0]


def likely_fields(fields: Fields) -> list[str]:
    """The fields that may hold the classes, by their names or else by their values; words before numbers."""
    if REFERENCE in fields and MAPPED in fields and (fields[REFERENCE] != "").any():
        return [REFERENCE]
    filled = {name: values for name, values in fields.items() if (values != "").any() and name != MAPPED}
    named = [name for name in filled if _CLASS_WORDS.fullmatch(_plain(name))]
    own = {name: values for name, values in filled.items() if not _BOOKKEEPING.fullmatch(_plain(name))}
    likely = named or [name for name, values in own.items() if _could_be_classes(values, alone=len(own) == 1)]
    # QGIS gives a new Shapefile the one field `id`, and people write their classes in it.
    likely = likely or [
        name for name in filled if len(filled) == 1 and _could_be_classes(filled[name], False)
    ]
    return sorted(likely, key=lambda name: _are_numbers(filled[name]))


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _are_numbers(values: np.ndarray) -> bool:
    return all(re.fullmatch(r"[-+.\deE]*", value) for value in set(values))


def _could_be_classes(values: np.ndarray, alone: bool) -> bool:
    """Classes repeat, and are not measurements. A layer's only field may hold a few words once each."""
    distinct, count = set(values) - {""}, int((values != "").sum())
    if _are_numbers(values) and any("." in value for value in distinct):
        return False
    words = not any(re.search(r"\d", value) for value in distinct)
    few = alone and len(distinct) <= 12 and (words or len(distinct) < count)
    return len(distinct) > 1 and (few or len(distinct) <= 0.6 * count)


def _same_classes(first: np.ndarray, second: np.ndarray) -> bool:
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def _choices(problem: str, fields: Fields) -> str:
    if not fields:
        return f"{problem}; it has no fields at all, so add one that holds each feature's class"
    lines = []
    for name, values in fields.items():
        distinct = [value[:30] for value in dict.fromkeys(values) if value]
        lines.append(f"{name}: {', '.join(distinct[:4]) or '(empty)'}{', …' * (len(distinct) > 4)}")
    return listing(f"{problem}. Name one of these with `label_field`:", lines)
