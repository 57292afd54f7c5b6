"""Pixel values as a file holds them, before any band is chosen or any value scaled."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenewise.support.errors import InputError
from scenewise.support.limits import MAX_BANDS, MAX_PIXELS, MAX_VALUES

RGB = ("red", "green", "blue")
GREY, ALPHA, UNTAGGED = "gray", "alpha", "undefined"


class Layout(NamedTuple):
    """What the files of one set usually have in common."""

    dtype: str
    colours: tuple[str, ...]

    def __str__(self) -> str:
        tags = ", ".join(colour for colour in self.colours if colour != UNTAGGED) or "no colour tags"
        return f"{len(self.colours)} × {self.dtype} ({tags})"


@dataclass(frozen=True)
class Raster:
    """Raw values with what the file says about them.

    Attributes:
        name: How messages refer to it.
        values: Bands × H × W, in the file's own type and order, alpha included.
        colours: Each band's colour tag, in GDAL's words.
        mask: H × W, true on real pixels, from a mask band; None without one.
        nodata: The declared no-data value.
        bits: The declared bits a value, where they are fewer than the type's.
        resolution: Metres a pixel, where the file is georeferenced.
    """

    name: str
    values: np.ndarray
    colours: tuple[str, ...]
    mask: np.ndarray | None = None
    nodata: float | None = None
    bits: int | None = None
    resolution: float | None = None

    @property
    def layout(self) -> Layout:
        """The value type and the colour tags."""
        return Layout(self.values.dtype.name, self.colours)

    def digest(self) -> str:
        """A hash of the decoded content, so that one picture in two lossless formats is one scene."""
        header = (self.values.shape, self.layout, self.nodata, self.bits)
        content = hashlib.sha256(repr(header).encode())
        content.update(np.ascontiguousarray(self.values).data)
        if self.mask is not None:
            content.update(np.packbits(self.mask).data)
        return content.hexdigest()[:32]

    def valid(self, bands: list[int]) -> np.ndarray:
        """H × W, true where the given bands (counted from 0) hold real values."""
        valid = np.ones(self.values.shape[1:], dtype=bool) if self.mask is None else self.mask.copy()
        for band, colour in enumerate(self.colours):
            if colour == ALPHA and band not in bands:
                valid &= self.values[band] > 0
        if self.values.dtype.kind == "f":
            valid &= np.isfinite(self.values[bands]).all(0)
        if self.nodata is not None:
            empty = self.values[bands] == self.nodata
            # Real pixels reach 0 or 255 in single bands; none reaches -9999 or 65535 in any.
            plausible = self.values.dtype == np.uint8 or self.nodata == 0
            valid &= ~(empty.all(0) if plausible else empty.any(0))
        return valid


def check_size(name: object, bands: int, height: int, width: int) -> None:
    """Refuse, from the header, what is too large to be a scene."""
    if bands > MAX_BANDS:
        raise InputError(f"{name}: has {bands:,} bands; the limit is {MAX_BANDS}")
    if height * width > MAX_PIXELS or bands * height * width > MAX_VALUES:
        raise InputError(
            f"{name}: {width:,} × {height:,} pixels in {bands} bands is too large for one scene (the limits "
            f"are {MAX_PIXELS:,} pixels and {MAX_VALUES:,} values); use `scenewise map` for a large raster"
        )
    if not bands * height * width:
        raise InputError(f"{name}: holds no pixels")


def looks_like_alpha(band: np.ndarray) -> bool:
    """Whether a band tagged alpha is one. GDAL tags any fourth 8-bit band so, infrared included.

    Opacity is at its maximum nearly wherever it is not zero; a measurement seldom is.
    """
    shown = band[band > 0]
    return not shown.size or bool((shown == shown.max()).mean() >= 0.5)
