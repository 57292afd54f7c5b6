"""A raster of class values: labels, or a map to assess."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window, subdivide

from scenewise.data.pixels.imagery.tiling import windows_around
from scenewise.support.console import notice, track
from scenewise.support.errors import InputError, first_line
from scenewise.support.limits import MAX_CLASSES

_CHUNK = (512, 4096)
_BACKGROUND_SHARE = 0.8


class ClassRaster:
    """The first band of an open raster, read a part at a time.

    Attributes:
        counts: The pixels of each value that is a class, in order of value.
        names: The name of each such value, and of any other that the file names.
    """

    def __init__(self, dataset: DatasetReader, name: str) -> None:
        self.dataset, self.name = dataset, name
        if not dataset.count or ColorInterp.green in dataset.colorinterp:
            raise InputError(f"{name}: is a colour picture, not one band of class values")
        self._ignored: list[int] = []
        counts: Counter[int] = Counter()
        for _, values, valid in self.parts("Counting classes"):
            found, sizes = np.unique(values[valid], return_counts=True)
            if (found % 1).any() or len(counts) + len(set(found.tolist()) - set(counts)) > MAX_CLASSES:
                raise InputError(f"{name}: holds measurements, not class values such as 1, 2 and 3")
            counts.update(dict(zip(map(int, found), sizes.tolist(), strict=True)))
        self.counts, self._named = dict(sorted(counts.items())), _stored_names(dataset)
        if not counts:
            raise InputError(f"{name}: holds nothing but no-data")
        self.names = dict(sorted(({value: str(value) for value in counts} | self._named).items()))

    def drop_background(self) -> None:
        """In labels with no no-data value, take 0 or 255 for unlabelled ground where it plainly is."""
        if self.dataset.mask_flag_enums[0] != [MaskFlags.all_valid]:
            return
        for value in (0, 255):
            if value in self.counts and value not in self._named and len(self.counts) > 2:
                if self._named or self.counts[value] > _BACKGROUND_SHARE * sum(self.counts.values()):
                    notice(f"{self.name}: declares no no-data value, so {value} is read as unlabelled")
                    self._ignored.append(value)
                    del self.counts[value], self.names[value]
                    return
                notice(f"{self.name}: {value} is read as a class; if it means unlabelled, make it no-data")

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """A window's values, and where they are classes."""
        try:
            values = self.dataset.read(1, window=window, masked=True)
        except RasterioError as error:
            cause = first_line(error.__cause__ or error)
            raise InputError(f"{self.name}: is damaged or cut off ({cause})") from None
        valid = ~np.ma.getmaskarray(values) & np.isfinite(values.data) & ~np.isin(values.data, self._ignored)
        return values.data, valid

    def parts(self, task: str) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """All of the raster: each window with what `read` gives."""
        for window in track(subdivide(Window(0, 0, self.dataset.width, self.dataset.height), *_CHUNK), task):
            yield window, *self.read(window)

    def values_at(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `read` gives, for scattered pixels."""
        values, valid = np.zeros(len(rows), dtype=np.int64), np.zeros(len(rows), dtype=bool)
        for window, chosen, places in windows_around(rows, columns):
            part, real = (layer[places] for layer in self.read(window))
            values[chosen], valid[chosen] = np.where(real, part, 0), real
        return values, valid

    def draw(self, sizes: dict[int, int], seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and values of a simple random sample of so many pixels of each value."""
        random = np.random.default_rng(seed)
        # The pixels of a value are numbered as they are read, so that the sample is known beforehand.
        ranks = {v: np.sort(random.choice(self.counts[v], size, replace=False)) for v, size in sizes.items()}
        found = []
        for window, values, valid in self.parts("Drawing pixels"):
            for value, wanted in ranks.items():
                places = np.flatnonzero(valid & (values == value))
                rows, columns = np.divmod(places[wanted[wanted < len(places)]], values.shape[1])
                found.append(
                    np.stack([rows + window.row_off, columns + window.col_off, np.full_like(rows, value)])
                )
                ranks[value] = wanted[wanted >= len(places)] - len(places)
        rows, columns, drawn = np.concatenate(found, 1)
        return rows, columns, drawn


def _stored_names(dataset: DatasetReader) -> dict[int, str]:
    """Class names from our own tag, or from GDAL's sidecar: its categories or its attribute table."""
    try:
        names = json.loads(dataset.tags().get("classes", "null"))
        if isinstance(names, list):
            return dict(enumerate(map(str, names)))
        band = ElementTree.parse(Path(f"{dataset.name}.aux.xml")).find("PAMRasterBand")
        if band is None:
            return {}
        kinds = [(field.findtext("Usage"), field.findtext("Type")) for field in band.iter("FieldDefn")]
        if rows := [[cell.text or "" for cell in row] for row in band.iter("Row")]:
            value = next(at for at, (usage, _) in enumerate(kinds) if usage == "5")  # GDAL's GFU_MinMax
            name = next(at for at, (_, kind) in enumerate(kinds) if kind == "2")  # GFT_String
            return {int(float(row[value])): row[name] for row in rows if row[name]}
        return {value: category.text for value, category in enumerate(band.iter("Category")) if category.text}
    except (OSError, ValueError, IndexError, StopIteration, ElementTree.ParseError):
        return {}
