"""The one way in for pixels. A file's first bytes, not its extension, choose the decoder."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from rasterio.errors import RasterioError

from scenewise.data.geotiffs import read_geotiff
from scenewise.data.pictures import OPENERS, from_picture, read_picture
from scenewise.data.raster import ALPHA, GREY, RGB, UNTAGGED, Raster, check_size, looks_like_alpha
from scenewise.support.errors import InputError, first_line

_SIGNATURES = {
    "GTiff": rb"II[*+]\x00|MM\x00[*+]",
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "JP2OpenJPEG": rb"\x00\x00\x00\x0cjP  |\xff\x4f\xff\x51",
    "WEBP": rb"RIFF....WEBP",
    "BMP": rb"BM....\x00\x00\x00\x00",
    "GIF": rb"GIF8[79]a",
    "HFA": rb"EHFA_HEADER_TAG",
}
_PNG_DEPTH_AT = 24


def sniff(path: Path) -> tuple[str | None, bytes]:
    """The image format that a file starts with, if any, and those first bytes."""
    if not path.is_file():  # opening a pipe would wait for ever
        path.stat()
        return None, b"?"
    with path.open("rb") as file:
        head = file.read(32)
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, head, re.DOTALL)), None), head


def read_raster(path: Path) -> Raster:
    """Decode one scene.

    Raises:
        InputError: The file is missing, not an image, damaged or too large.
    """
    try:
        kind, head = sniff(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if kind is None:
        cause = "is not a TIFF, PNG, JPEG, JPEG 2000, WebP, BMP or GIF image" if head else "is empty"
        raise InputError(f"{path}: {cause}")
    # Pillow cuts 16-bit colour down to 8 bits without a word, and knows nothing of GDAL's sidecars.
    deep = kind == "PNG" and head[_PNG_DEPTH_AT : _PNG_DEPTH_AT + 1] == b"\x10"
    try:
        if kind in OPENERS and not deep and not _has_mask_sidecar(path):
            return read_picture(path, kind)
        return read_geotiff(path, kind)
    except InputError:
        raise
    except (RasterioError, OSError, SyntaxError, ValueError, EOFError, struct.error) as error:
        raise InputError(f"{path}: is damaged or cut off ({first_line(error.__cause__ or error)})") from None
    except Image.DecompressionBombError:
        raise InputError(f"{path}: is too large for one scene; use `scenewise map`") from None


def _has_mask_sidecar(path: Path) -> bool:
    notes = Path(f"{path}.aux.xml")
    return Path(f"{path}.msk").is_file() or (notes.is_file() and b"NoDataValue" in notes.read_bytes())


def as_raster(source: Any, name: str, channels: int) -> Raster:
    """A path, a Pillow image, or an array of H × W, H × W × bands or bands × H × W.

    Args:
        source: The scene.
        name: What to call it in messages, unless it is a path.
        channels: The number of bands expected, which tells the two orders apart.
    """
    if isinstance(source, str | Path):
        return read_raster(Path(source))
    if isinstance(source, Image.Image):
        return from_picture(source, name)
    if isinstance(source, torch.Tensor):
        source = (source.float() if source.is_floating_point() else source).numpy(force=True)
    array = np.ma.asarray(source)
    if array.ndim not in (2, 3) or array.dtype.kind not in "uif":
        raise InputError(f"{name}: expected numbers in 2 or 3 dimensions, got {array.dtype} {array.shape}")
    if array.ndim == 2:
        array = array[None]
    elif array.shape[0] != channels and (array.shape[2] == channels or array.shape[2] < array.shape[0]):
        array = array.transpose(2, 0, 1)
    check_size(name, *array.shape)
    colours = {1: (GREY,), 3: RGB}.get(len(array), (UNTAGGED,) * len(array))
    if len(array) == 4 and array.dtype == np.uint8 and looks_like_alpha(array.data[3]):
        colours = (*RGB, ALPHA)
    mask = np.asarray(~np.ma.getmaskarray(array).all(0)) if np.ma.is_masked(array) else None
    return Raster(name, np.asarray(array.data), colours, mask)
