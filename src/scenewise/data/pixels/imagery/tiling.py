"""Cutting a large raster into windows that are read one at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window


class Tile(NamedTuple):
    """A window to work on, and a larger one that holds its surroundings too."""

    core: Window
    whole: Window

    @property
    def inner(self) -> tuple[slice, slice]:
        """The core's rows and columns within the whole."""
        top, left = self.core.row_off - self.whole.row_off, self.core.col_off - self.whole.col_off
        return slice(top, top + self.core.height), slice(left, left + self.core.width)


def with_margin(core: Window, shape: tuple[int, int], margin: int, grid: int) -> Tile:
    """A window, widened to start at multiples of ``grid``, with a margin as far as the raster goes."""
    (top, bottom), (left, right) = core.toranges()
    top, left = top - top % grid, left - left % grid
    rows = max(top - margin, 0), min(bottom + -bottom % grid + margin, shape[0])
    columns = max(left - margin, 0), min(right + -right % grid + margin, shape[1])
    return Tile(Window.from_slices((top, bottom), (left, right)), Window.from_slices(rows, columns))


def by_cell(rows: np.ndarray, columns: np.ndarray, side: int) -> list[np.ndarray]:
    """The indices of scattered pixels, in groups that lie in one square of a grid."""
    cells = (rows // side) << 32 | columns // side
    order = np.argsort(cells, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(cells[order])) + 1) if len(order) else []


def bounding(rows: np.ndarray, columns: np.ndarray) -> Window:
    """The least window that holds some pixels."""
    return Window.from_slices(*((int(side.min()), int(side.max()) + 1) for side in (rows, columns)))


def windows_around(
    rows: np.ndarray, columns: np.ndarray, side: int = 512
) -> Iterator[tuple[Window, np.ndarray, tuple[np.ndarray, np.ndarray]]]:
    """Small windows that hold scattered pixels: each with its pixels' indices, and their places in it."""
    for chosen in by_cell(rows, columns, side):
        window = bounding(rows[chosen], columns[chosen])
        yield window, chosen, (rows[chosen] - window.row_off, columns[chosen] - window.col_off)
