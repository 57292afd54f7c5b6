"""A map's accuracy and areas, from reference labels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenewise.data.pixels.ground import area_at, pixel_areas
from scenewise.data.sets.labels.class_raster import ClassRaster
from scenewise.data.sets.labels.fields import MAPPED
from scenewise.data.sets.labels.pixels import LabelledPixels
from scenewise.data.sets.labels.reading import read_labels
from scenewise.data.sets.names import name_key
from scenewise.evaluation.maps import doubts
from scenewise.evaluation.maps.estimators import Z95, Estimates, from_sample
from scenewise.heads.pixels.figures import figures_of
from scenewise.support.console import notice
from scenewise.support.errors import InputError, require

_HECTARE = 1e4


def assess_map(raster: ClassRaster, pixels: LabelledPixels) -> tuple[dict[str, Any], LabelledPixels]:
    """The content of ``metrics.json``, and the labels that it rests on, under its classes."""
    values, valid = raster.values_at(pixels.rows, pixels.columns)
    require(bool(valid.any()), f"{pixels.name}: all labels lie where {raster.name} has no data")
    pixels, values = pixels.take(valid, "lie where the map has no data"), values[valid]
    pixels.say_what_was_left_out()
    names = list(dict.fromkeys(raster.names.values()))
    classes, index = _match(pixels, raster, names)
    pixels = replace(
        pixels, classes=classes, labels=index[pixels.labels], shape_labels=index[pixels.shape_labels]
    )
    mapped = np.array([classes.index(raster.names[value]) for value in values.tolist()])
    areas, on_earth = _mapped_areas(raster, classes)
    sizes = area_at(raster.dataset, pixels.rows + 0.5, pixels.columns + 0.5) if on_earth else 1
    units = np.arange(len(mapped)) if doubts.covers_the_map(raster, pixels) else pixels.units
    estimates = from_sample(areas, mapped, pixels.labels, np.nan_to_num(sizes) * pixels.weights, units)
    found = [doubts.not_random(raster, pixels, values), doubts.trained_on(raster, pixels)]
    found += [_other_strata(raster, pixels), _unsampled(classes, areas, estimates)]
    warnings = [f"The intervals do not hold: {doubt}." for doubt in found if doubt]
    warnings += [] if warnings else _rare_classes(classes, estimates)
    for warning in warnings:
        notice(warning)
    if not on_earth:
        notice(f"{raster.name} is not georeferenced, so areas are given as shares, not as hectares")
    counts = np.bincount(pixels.labels * len(classes) + mapped, minlength=len(classes) ** 2)
    metrics = _metrics(classes, estimates, counts.reshape(len(classes), -1))
    metrics["areas"] = _areas(classes, areas, estimates, on_earth)
    return metrics | {"intervals_hold": not any(found), "warnings": warnings}, pixels


def _match(pixels: LabelledPixels, raster: ClassRaster, names: list[str]) -> tuple[list[str], np.ndarray]:
    """The map's classes and any others of the labels; and the place among them of each of the labels'."""
    known = {name_key(name): name for name in names}
    if not any(name_key(name) in known for name in pixels.classes):
        known = {str(value): name for value, name in raster.names.items()}
        if not set(pixels.classes) <= set(known):
            raise InputError(
                f"{pixels.name}: its classes ({', '.join(pixels.classes[:12])}) are not those of "
                f"{raster.name} ({', '.join(names[:12])}); `class_map` takes a CSV file with the columns "
                "from and to, which renames them"
            )
        notice(
            "the labels are read as the map's values: "
            f"{', '.join(f'{n} is {known[n]}' for n in pixels.classes)}"
        )
    matched = [known.get(name_key(name), name) for name in pixels.classes]
    if strangers := [name for name in matched if name not in names]:
        notice(f"the map has no class {', '.join(map(repr, strangers))}, so it is wrong at those labels")
    classes = names + strangers
    return classes, np.array([classes.index(name) for name in matched])


def _mapped_areas(raster: ClassRaster, classes: list[str]) -> tuple[np.ndarray, bool]:
    """Each class's square metres, and True; or its pixels, and False."""
    values, totals = np.array(list(raster.counts)), np.zeros(len(raster.counts))
    for window, part, valid in raster.parts("Measuring areas"):
        totals += np.bincount(
            values.searchsorted(part[valid]), pixel_areas(raster.dataset, window)[valid], len(values)
        )
    on_earth = bool(totals.sum() > 0)
    places = [classes.index(raster.names[value]) for value in raster.counts]
    return np.bincount(places, totals if on_earth else list(raster.counts.values()), len(classes)), on_earth


def _other_strata(raster: ClassRaster, pixels: LabelledPixels) -> str | None:
    """A sample of ours says which class each point was drawn for."""
    if MAPPED not in pixels.fields:
        return None
    drawn = read_labels(Path(pixels.name), raster.dataset, MAPPED)
    values, valid = raster.values_at(drawn.rows, drawn.columns)
    pairs = zip(values[valid].tolist(), drawn.labels[valid].tolist(), strict=True)
    same = sum(name_key(raster.names[value]) == name_key(drawn.classes[label]) for value, label in pairs)
    return (
        "the points were drawn from another map, whose classes lie elsewhere"
        if same < 0.98 * len(values)
        else None
    )


def _unsampled(classes: Sequence[str], areas: np.ndarray, estimates: Estimates) -> str | None:
    missed = (areas > 0) & (estimates.sizes == 0)
    names = ", ".join(repr(name) for name, miss in zip(classes, missed, strict=True) if miss)
    share = areas[missed].sum() / areas.sum()
    return (
        f"no label lies on {names}, so that {share:.1%} of the map is unchecked, and keeps its class"
        if names
        else None
    )


def _rare_classes(classes: Sequence[str], estimates: Estimates) -> list[str]:
    shaky = estimates.unseen() > estimates.areas()[1]
    names = ", ".join(repr(name) for name, doubt in zip(classes, shaky, strict=True) if doubt)
    return [
        f"The margin may be too narrow for {names}: a single point of it in a large class would "
        "move its area by more than its standard error. More points would settle that."
    ] * bool(names)


def _plain(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _metrics(classes: list[str], estimates: Estimates, counts: np.ndarray) -> dict[str, Any]:
    metrics = figures_of(estimates.proportions.T, classes, counts)
    accuracy, error = estimates.overall_accuracy()
    metrics["accuracy_interval"] = [max(accuracy - Z95 * error, 0.0), min(accuracy + Z95 * error, 1.0)]
    for kind, (values, errors) in (
        ("users", estimates.users_accuracy()),
        ("producers", estimates.producers_accuracy()),
    ):
        for name, value, error in zip(classes, values, errors, strict=True):
            metrics["per_class"][name] |= {
                f"{kind}_accuracy": _plain(value),
                f"{kind}_margin": _plain(Z95 * error),
            }
    return metrics


def _areas(classes: list[str], areas: np.ndarray, estimates: Estimates, on_earth: bool) -> dict[str, Any]:
    mapped, unchecked = areas / areas.sum(), (areas > 0) & (estimates.sizes == 0)
    shares, errors = (part * mapped[~unchecked].sum() for part in estimates.areas())
    columns = {
        "mapped": mapped,
        "estimated": shares + mapped * unchecked,
        "margin": np.where(unchecked, np.nan, Z95 * errors),
    }
    units = {"hectares": areas.sum() / _HECTARE if on_earth else math.nan, "share": 1}
    return {
        name: {
            f"{key}_{unit}": _plain(size * row[at])
            for unit, size in units.items()
            for key, row in columns.items()
        }
        for at, name in enumerate(classes)
    }
