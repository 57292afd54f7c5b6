"""Signs that reference labels are no random sample of a map, so that its intervals do not hold."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from scenewise.data.sets.labels.class_raster import ClassRaster
from scenewise.data.sets.labels.footprint import read_footprint
from scenewise.data.sets.labels.pixels import LabelledPixels

_TRIALS = 20
_MOST_POINTS = 5000
_LEAST_POINTS = 20


def covers_the_map(raster: ClassRaster, pixels: LabelledPixels) -> bool:
    """Whether the labels are a census, such as another map of the same ground."""
    return bool(pixels.weights.sum() > 0.95 * sum(raster.counts.values()))


def not_random(raster: ClassRaster, pixels: LabelledPixels, values: np.ndarray) -> str | None:
    """Why labels on these map values are plainly no random sample, if they are not."""
    if covers_the_map(raster, pixels):
        return None
    if pixels.weights.sum() > 2 * len(np.unique(pixels.units)):
        return "the labels are polygons, lines or patches, not points drawn at random"
    if not _LEAST_POINTS <= len(values) <= _MOST_POINTS:
        return None
    strata, sizes = (part.tolist() for part in np.unique(values, return_counts=True))
    pool = {
        value: min(size * _TRIALS, raster.counts[value]) for value, size in zip(strata, sizes, strict=True)
    }
    rows, columns, drawn = raster.draw(pool, seed=1)
    points, random = np.column_stack([rows, columns]), np.random.default_rng(0)
    # Points of a random sample lie as far from each other, and leave as little ground uncovered, as these do.
    trials = [
        np.concatenate(
            [random.permutation(points[drawn == v])[:n] for v, n in zip(strata, sizes, strict=True)]
        )
        for _ in range(_TRIALS)
    ]
    usual = np.array([_spread(trial, points) for trial in trials])
    apart, uncovered = _spread(np.column_stack([pixels.rows, pixels.columns]), points)
    if apart < 0.7 * usual[:, 0].min() or uncovered > 1.4 * usual[:, 1].max():
        return "the points lie in clusters or in one part of the map, as points drawn at random would not"
    return None


def _spread(sample: np.ndarray, ground: np.ndarray) -> tuple[float, float]:
    """The usual distance from a point to the next, and the mean one from the ground to a point."""
    tree = KDTree(sample)
    return float(np.median(tree.query(sample, [2])[0])), float(
        tree.query(ground[:: len(ground) // 2000 + 1])[0].mean()
    )


def trained_on(raster: ClassRaster, pixels: LabelledPixels) -> str | None:
    """Say so where far more labels lie on the model's training labels than chance would put there."""
    outlines = read_footprint(raster.dataset)
    centres = shapely.STRtree(shapely.points(pixels.columns + 0.5, pixels.rows + 0.5))
    share = len(np.unique(centres.query(outlines, "dwithin", 0.75)[1])) / len(pixels.rows)
    chance = float(np.nansum(shapely.area(outlines))) / sum(raster.counts.values())
    if share > min(0.1 + 3 * chance, 0.5):
        return f"{share:.0%} of the labels lie on those that the model was trained on, which flatters the map"
    return None
