"""The rule from raw values to 0–1. It is fitted once, on the training set, and never image by image."""

from collections.abc import Iterable

import numpy as np

from scenewise.data.raster import Raster
from scenewise.support.console import notice
from scenewise.support.errors import InputError

Range = tuple[float, ...]

_TAIL_PERCENT = 0.1
_SAMPLE_PIXELS = 4096
_FOURTEEN_BITS = 16383  # sensors and reflectance products stay below this; full-range pictures do not
_ASK = "say which values are black and white with --data.value_range, as in --data.value_range [0,{}]"


def sample_values(raster: Raster, bands: list[int]) -> np.ndarray:
    """Bands × at most a few thousand of the valid pixels."""
    values = raster.values[bands][:, raster.valid(bands)]
    return values[:, :: (values.shape[1] // _SAMPLE_PIXELS) | 1].astype(np.float64)


def fit_range(samples: Iterable[np.ndarray], dtype: str, colour: bool) -> tuple[Range, Range]:
    """The values that become 0 and 1 in each band: all but the outer 0.1% of the training values.

    Args:
        samples: `sample_values` of training scenes.
        dtype: Their type.
        colour: Whether the bands are a colour picture, whose bands share one range to keep their balance.
    """
    values = np.concatenate(list(samples), axis=1)
    count = len(values)
    if not values.size:
        raise InputError("the training scenes hold nothing but no-data")
    low, high = np.percentile(values, [_TAIL_PERCENT, 100 - _TAIL_PERCENT], axis=1)
    if count <= 3 and low.min() >= 0:
        # Ordinary pictures in a wider type keep their nominal range, and so match their 8-bit copies.
        for white in (1.0, 255.0, *([65535.0] if dtype == "uint16" else [])):
            if 0.6 * white < values.max() <= white:
                return (0.0,) * count, (white,) * count
    if colour:
        low, high = np.full(count, low.min()), np.full(count, high.max())
    return tuple(low.tolist()), tuple(np.where(high > low, high, low + np.maximum(1, abs(low))).tolist())


def match_range(
    raster: Raster, bands: list[int], dtype: str, low: Range, high: Range, stated: Range | None
) -> tuple[Range, Range]:
    """The range for one file, given the rule ``low``–``high`` that was fitted on files of type ``dtype``."""
    kind = raster.values.dtype.name
    # In a mixed folder, a range such as 0–10,000 or 0–1 cannot be meant for the 8-bit files.
    if stated and (kind != "uint8" or 1 < stated[1] <= 255):
        return stated[:1], stated[1:]
    if kind == "uint8":
        if dtype != "uint8":
            notice(f"the model was trained on {dtype} values; 8-bit files are read as 0–255")
        return (low, high) if dtype == "uint8" and not raster.bits else _up_to(2 ** (raster.bits or 8) - 1)
    values = sample_values(raster, bands)
    if not values.size:
        return low, high
    is_picture = set(low) == {0} and set(high) in ({1}, {255}, {65535})
    if dtype == "uint8" or (is_picture and kind != dtype):
        return _picture_range(raster, values)
    scaled = (values - np.array(low)[:, None]) / (np.array(high) - np.array(low))[:, None]
    too_dark = np.percentile(scaled, 99) < 0.002
    if np.median(scaled) > 8 or (too_dark and kind != dtype) or (is_picture and _is_twelve_bit(values, high)):
        problem = f"the model was trained on {dtype} values of {min(low):.6g} to {max(high):.6g}"
        if kind != dtype:
            raise InputError(f"{_describe(raster, values)}, but {problem}; {_suggest(values)}")
        # The training set itself may hold such a scene, a cloud or black water, so it cannot be refused.
        notice(f"some files fill quite another range of values: {problem}; if so, {_ASK.format(10000)}")
    return low, high


def _is_twelve_bit(values: np.ndarray, high: Range) -> bool:
    return max(high) == 65535 and values.max() <= 10000 and not _is_widened(values)


def _is_widened(values: np.ndarray) -> bool:
    """Whether 16-bit values were made from 8-bit ones, which shows even in a very dark scene."""
    return not (values % 257).any() or not (values % 256).any()


def _picture_range(raster: Raster, values: np.ndarray) -> tuple[Range, Range]:
    """The nominal range of a file that is an ordinary picture in a wider type."""
    kind = raster.values.dtype
    bottom, top = np.percentile(values, [1, 99])
    if raster.bits:
        white = 2**raster.bits - 1
    elif kind.kind == "f" and bottom >= -0.1 and top <= 1.5:
        white = 1
    elif kind == np.uint16 and (top > _FOURTEEN_BITS or _is_widened(values)):
        white = 65535
    elif bottom >= 0 and top > 16 and values.max() <= 255 and (kind.itemsize > 2 or top > 127):
        white = 255
    else:
        raise InputError(
            f"{_describe(raster, values)}, which is not the range of an ordinary picture; {_suggest(values)}"
        )
    notice(f"{kind} files are read as 0–{white}; --data.value_range sets another range")
    return _up_to(white)


def _up_to(white: int) -> tuple[Range, Range]:
    return (0.0,), (float(white),)


def _describe(raster: Raster, values: np.ndarray) -> str:
    return f"{raster.name}: holds {raster.values.dtype} values of {values.min():.6g} to {values.max():.6g}"


def _suggest(values: np.ndarray) -> str:
    top = np.percentile(values, 99)
    return _ASK.format(next((white for white in (1, 255, 4095, 10000, 16383) if top <= white), 65535))
