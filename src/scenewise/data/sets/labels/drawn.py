"""Labels as a file holds them, before they are laid on any imagery."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Drawn:
    """The labels of one layer.

    Attributes:
        name: How messages refer to it.
        shapes: N shapely geometries, each a single point, line or polygon.
        classes: N class names.
        crs: Anything that pyproj reads; None where the file names none.
        blocks: Where the shapes are points drawn from a raster, the N spatial blocks that they lie in.
        areas: And how many of the imagery's pixels each stands for.
        in_pixels: Whether the coordinates are the imagery's own columns and rows.
        fields: The names of the layer's fields.
        left_out: How many features could not be used, by the reason.
    """

    name: str
    shapes: np.ndarray
    classes: np.ndarray
    crs: Any = None
    blocks: np.ndarray | None = None
    areas: np.ndarray | None = None
    in_pixels: bool = False
    fields: tuple[str, ...] = ()
    left_out: Counter[str] = field(default_factory=Counter)
