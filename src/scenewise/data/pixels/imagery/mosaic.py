"""A folder's files as one VRT, which GDAL reads a window at a time."""

import math
from contextlib import ExitStack
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import rasterio
import rasterio.shutil
from rasterio import Affine
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.vrt import WarpedVRT

from scenewise.data.pixels.files.geotiffs import open_dataset
from scenewise.data.pixels.imagery.folder_files import File
from scenewise.data.pixels.imagery.folder_layout import Layer, Piece
from scenewise.support.errors import InputError, require

_UNLIKE = 20  # times the values of one tile, beyond which another must be in a different unit


def mosaic(layers: list[Layer], held: ExitStack) -> str:
    """The name of a VRT in memory, on the grid of the finest file, over the ground that all bands cover."""
    files = list(dict.fromkeys(piece.file for layer in layers for piece in layer.pieces))
    crs = files[0].crs
    finest = min(
        (file for file in files if file.crs == crs), key=lambda file: float(f"{file.pixel_area:.6g}")
    )
    grid, width, height = _grid(layers, finest)
    root = Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    if finest.placed:
        _add(root, SRS=crs and crs.to_wkt(), GeoTransform=", ".join(map(repr, grid.to_gdal())))
    laid = {file: _lay(file, finest, grid, held) for file in files}
    layers = [layer._replace(pieces=[Piece(laid[p.file], p.band) for p in layer.pieces]) for layer in layers]
    for number, layer in enumerate(layers, 1):
        _add_band(root, number, layer)
    # Without a no-data value, only a mask can tell the gaps between tiles from black ground.
    bare = [layer for layer in layers if len(layer.pieces) > 1 and _nodata(layer) is None]
    if masked := [layer for layer in layers if any(piece.file.masked for piece in layer.pieces)] + bare:
        mask = SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
        for file, band in masked[0].pieces:
            source = _add_source(mask, file, f"mask,{band + 1}" if file.masked else band + 1)
            _add(source, **({"NODATA": 0} if file.masked else {"ScaleOffset": 255, "ScaleRatio": 0}))
    return str(held.enter_context(rasterio.MemoryFile(tostring(root, encoding="utf-8"), ext=".vrt")).name)


def _grid(layers: list[Layer], finest: File) -> tuple[Affine, int, int]:
    """The transform, the width and the height. The finest file's pixels stay exactly where they are."""
    if not finest.placed:
        finest = max((layer.pieces[0].file for layer in layers), key=lambda file: file.width)
        return Affine.scale(1 / finest.width, 1 / finest.height), finest.width, finest.height
    own = finest.transform
    spans = np.array([[piece.file.bounds for piece in layer.pieces] for layer in layers])
    left, bottom = spans[..., :2].min(1).max(0)
    right, top = spans[..., 2:].max(1).min(0)
    across, down = math.hypot(own.a, own.d), math.hypot(own.b, own.e)
    left = own.c + across * math.floor((left - own.c) / across + 0.01)
    top = own.f + down * math.ceil((top - own.f) / down - 0.01)
    width, height = math.ceil((right - left) / across - 0.01), math.ceil((top - bottom) / down - 0.01)
    require(max(width, height) < 2**24, f"{finest.path.parent}: its tiles lie too far apart to be one area")
    return Affine(across, 0, left, 0, -down, top), width, height


def _lay(file: File, finest: File, grid: Affine, held: ExitStack) -> File:
    """The file with ``bounds`` in the grid's pixels; through a warped VRT, unless it only needs scaling."""
    if not file.placed:
        return replace(file, bounds=(0, 0, round(1 / grid.a), round(1 / grid.e)))
    left, bottom, right, top = file.bounds
    corners = np.round([*(~grid * (left, top)), *(~grid * (right, bottom))], 3).tolist()
    own = file.transform
    if file.crs == finest.crs and own.a > 0 > own.e and own.b == own.d == 0:
        # Tiles a fraction of a pixel off the grid are moved onto it, or a line could open between them.
        return replace(file, bounds=tuple(math.floor(edge + 0.5) for edge in corners))
    x, y = math.floor(corners[0]), math.floor(corners[1])
    width, height = math.ceil(corners[2]) - x, math.ceil(corners[3]) - y
    needs_alpha = file.nodata[0] is None and "alpha" not in file.colours
    name = held.enter_context(rasterio.MemoryFile(ext=".vrt")).name
    place = {
        "crs": finest.crs,
        "transform": grid * Affine.translation(x, y),
        "width": width,
        "height": height,
    }
    with open_dataset(file.path) as dataset, WarpedVRT(dataset, **place, add_alpha=needs_alpha) as warped:
        rasterio.shutil.copy(warped, name, driver="VRT")
    bounds = (x, y, x + width, y + height)
    return replace(
        file, path=name, width=width, height=height, bounds=bounds, masked=file.masked or needs_alpha
    )


def _nodata(layer: Layer) -> float | None:
    return next((file.nodata[band] for file, band in layer.pieces if file.nodata[band] is not None), None)


def _add_band(root: Element, number: int, layer: Layer) -> None:
    first, nodata = layer.pieces[0], _nodata(layer)
    scale, offset = first.file.units[first.band]
    dtype = np.result_type(*(file.dtypes[band] for file, band in layer.pieces))
    if any(file.units[band] != (scale, offset) for file, band in layer.pieces):
        dtype, nodata = np.dtype("float32"), math.nan  # all are brought to the first tile's unit
    _check_one_unit(layer)
    element = SubElement(
        root, "VRTRasterBand", dataType=typename_fwd[dtype_rev[dtype.name]], band=str(number)
    )
    _add(
        element,
        Description=layer.name,
        ColorInterp=layer.colour,
        NoDataValue=nodata,
        Scale=scale,
        Offset=offset,
    )
    if first.file.bits:
        SubElement(SubElement(element, "Metadata", domain="IMAGE_STRUCTURE"), "MDI", key="NBITS").text = str(
            first.file.bits
        )
    for file, band in layer.pieces:
        source, (own_scale, own_offset) = _add_source(element, file, band + 1), file.units[band]
        _add(source, **({"UseMaskBand": "true"} if file.masked else {"NODATA": file.nodata[band]}))
        if (own_scale, own_offset) != (scale, offset):
            _add(source, ScaleRatio=own_scale / scale, ScaleOffset=(own_offset - offset) / scale)


def _check_one_unit(layer: Layer) -> None:
    """Tiles of several types, or of which only some declare a scale, may be in several units."""
    kinds = {(file.dtypes[band], file.units[band] == (1, 0)): (file, band) for file, band in layer.pieces}
    if len(kinds) == 1:
        return
    sizes = {}
    for file, band in kinds.values():
        with open_dataset(file.path) as dataset:
            values = np.ma.masked_invalid(
                dataset.read(band + 1, out_shape=(64, 64), masked=True)
            ).compressed()
        if values.any():
            sizes[file.path] = float(np.abs(values.astype(float)).mean()) * file.units[band][0]
    order = sorted(sizes, key=sizes.__getitem__)
    if order and sizes[order[-1]] >= _UNLIKE * sizes[order[0]]:
        raise InputError(f"{order[0]} and {order[-1]} hold values in different units, and cannot be joined")


def _add_source(band: Element, file: File, which: int | str) -> Element:
    source = SubElement(band, "ComplexSource")
    _add(source, SourceFilename=file.path, SourceBand=which)
    left, top, right, bottom = file.bounds
    for tag, box in (
        ("SrcRect", (0, 0, file.width, file.height)),
        ("DstRect", (left, top, right - left, bottom - top)),
    ):
        SubElement(source, tag, dict(zip(("xOff", "yOff", "xSize", "ySize"), map(str, box), strict=True)))
    return source


def _add(parent: Element, **children: object) -> None:
    for tag, value in children.items():
        if value is not None:
            SubElement(parent, tag).text = str(value)
