"""A model's input recipe: which bands it takes, and how raw values become 0–1."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from scenewise.data.bands import match_bands
from scenewise.data.raster import RGB, Raster
from scenewise.data.scaling import Range, match_range
from scenewise.support.errors import require


class Pixels(NamedTuple):
    """One scene as models take it."""

    image: Tensor  # C × H × W floats in 0–1, zero where not valid
    valid: Tensor  # 1 × H × W, true on real pixels


@dataclass(frozen=True)
class Conversion:
    """How one file's values become pixels. A large raster settles this once for all its windows."""

    bands: list[int]  # counted from 0
    low: Range
    high: Range

    def __call__(self, raster: Raster) -> Pixels:
        valid = raster.valid(self.bands)
        low, high = (np.asarray(bound, dtype=np.float32)[:, None, None] for bound in (self.low, self.high))
        with np.errstate(over="ignore", invalid="ignore"):  # no-data values may lie at the type's limits
            image = raster.values[self.bands].astype(np.float32)
            image -= low
            image /= high - low
        if not valid.all():
            image[:, ~valid] = 0
        return Pixels(torch.from_numpy(image.clip(0, 1, out=image)), torch.from_numpy(valid)[None])


@dataclass(frozen=True)
class InputSpec:
    """What a model was trained on. It is stored in the checkpoint and applied to every later file.

    Attributes:
        colours: The colour tag of each channel.
        dtype: The value type of the training files.
        low: For each channel, the raw value that becomes 0.
        high: For each channel, the raw value that becomes 1.
        bands: The bands chosen from each file, counted from 1; None takes them all.
        band_counts: The band counts of the files that ``bands`` was chosen for; empty for any.
        value_range: A range that the user stated for the files at hand, in place of the stored one.
        resolution: Metres a pixel, if known.
        scene_size: The usual side of a training scene in pixels, if known.
    """

    colours: tuple[str, ...] = RGB
    dtype: str = "uint8"
    low: Range = (0.0, 0.0, 0.0)
    high: Range = (255.0, 255.0, 255.0)
    bands: tuple[int, ...] | None = None
    band_counts: tuple[int, ...] = ()
    value_range: Range | None = None
    resolution: float | None = None
    scene_size: int | None = None

    @property
    def channels(self) -> int:
        """The number of bands that the model takes."""
        return len(self.colours)

    def conversion(self, raster: Raster) -> Conversion:
        """Settle the bands and the scaling for a file, or say why it does not fit."""
        bands = match_bands(raster, self.colours, self.bands, self.band_counts)
        low, high = match_range(raster, bands, self.dtype, self.low, self.high, self.value_range)
        return Conversion(bands, low, high)

    def convert(self, raster: Raster) -> Pixels:
        """A file's values as the model takes them."""
        return self.conversion(raster)(raster)

    def overridden(self, bands: Sequence[int] | None, value_range: Sequence[float] | None) -> "InputSpec":
        """This recipe with the user's word on the bands and the values of other files."""
        check_options(bands, value_range)
        spec = self
        if bands:
            require(
                len(bands) == self.channels,
                f"--data.bands names {len(bands)} bands, but the model takes {self.channels}",
            )
            spec = replace(spec, bands=tuple(bands), band_counts=())
        return replace(spec, value_range=tuple(value_range)) if value_range else spec

    def pixel_rule(self) -> tuple[object, ...]:
        """The fields that decide pixel values, for cache keys."""
        return (self.colours, self.dtype, self.low, self.high, self.bands, self.band_counts, self.value_range)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for a checkpoint."""
        return {
            key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "InputSpec":
        """The inverse of `to_dict`."""
        frozen: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
        return cls(**frozen)


def check_options(bands: Sequence[int] | None, value_range: Sequence[float] | None) -> None:
    """Refuse a band list or a value range that no file could satisfy."""
    require(
        bands is None or (len(bands) > 0 and min(bands) >= 1), "--data.bands counts from 1, as in [4,3,2]"
    )
    require(
        value_range is None or (len(value_range) == 2 and 0 < value_range[1] - value_range[0] < np.inf),
        "--data.value_range takes the lowest and the highest value, as in [0,10000]",
    )
