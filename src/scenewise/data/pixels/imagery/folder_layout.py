"""Which files of a folder are bands of one area, and which are tiles that adjoin."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from scenewise.data.pixels.files.band_files import band_colours, band_order
from scenewise.data.pixels.imagery.folder_files import File, list_files
from scenewise.data.pixels.raster import GREY, UNTAGGED
from scenewise.support.console import notice
from scenewise.support.errors import InputError
from scenewise.support.text import natural_order

# Quality layers and pictures that products bring along with their bands.
_NO_BAND = re.compile(
    r"(?<![a-z])(b?qa|scl|tci|pvi|aot|wvp|msk|f?mask|cloud|udm|browse|thumb(nail)?|preview|quicklook|opacity|"
    r"st_(atran|cdist|drad|emis|emsd|trad|urad)|[sv][az]a)(?![a-z])"
)


class Piece(NamedTuple):
    """One band of one file, counted from 0."""

    file: File
    band: int


class Layer(NamedTuple):
    """One band of the whole: its name and colour tag, and its piece in each tile."""

    name: str
    colour: str
    pieces: list[Piece]


def lay_out_folder(folder: Path, apart: Sequence[Path] = ()) -> list[Layer]:
    """The bands that a folder's files make. It says how it read the folder, and what it passed over."""
    files, skipped = list_files(folder, apart)
    if any(file.band_name for file in files):
        extras = [file for file in files if not file.band_name and _NO_BAND.search(file.path.stem.lower())]
        skipped += [f"{file.path.name} (is no band)" for file in extras]
        files = [file for file in files if file not in extras]
    if skipped:
        notice(f"{folder}: {len(skipped)} files are passed over, such as {', '.join(skipped[:5])}")
    tiles = [_stack(tile) for tile in _tiles(folder, files)]
    first, pieces = tiles[0], [_in_order_of(tiles[0], tile) for tile in tiles]
    names, colours = [_name(piece) for piece in first], [_colour(piece) for piece in first]
    layers = [
        Layer(name * (names.count(name) == 1), UNTAGGED if colour in colours[:at] else colour, list(column))
        for at, (name, colour, column) in enumerate(
            zip(names, colours, zip(*pieces, strict=True), strict=True)
        )
    ]
    stacked = list(dict.fromkeys(piece.file.path.name for piece in first))
    done = [f"{len(tiles)} tiles are joined"] * (len(tiles) > 1)
    done += [f"{len(layers)} bands are stacked in this order: {', '.join(stacked)}"] * (len(stacked) > 1)
    if done:
        notice(f"{folder}: {'; '.join(done)}")
    return layers


def _tiles(folder: Path, files: list[File]) -> list[list[File]]:
    """The files, in groups that show the same ground."""
    if not files[0].placed:
        shapes = [file.width / file.height for file in files]
        if len(files) > 1 and (sum(len(f.bands) > 1 for f in files) > 1 or max(shapes) > 1.02 * min(shapes)):
            raise InputError(
                f"{folder}: its {len(files)} images are not georeferenced, so they cannot be joined"
                "; name one of them"
            )
        return [files]
    tiles: list[list[File]] = []
    for file in files:
        home = next((tile for tile in tiles if _same_area(tile[0], file)), None)
        tiles.append([file]) if home is None else home.append(file)
    if len(tiles) == len(files) and not all(file.band_name for file in files):  # tiles named a, b and c
        return [[replace(file, band_name="")] for file in files]
    kinds = {(len(file.bands), file.band_name) for file in files}
    uneven = len({len(tile) for tile in tiles}) > 1
    return [[file] for file in files] if uneven and len(kinds) == 1 else tiles  # tiles that overlap much


def _same_area(first: File, second: File) -> bool:
    (a, b, c, d), (e, f, g, h) = first.bounds, second.bounds
    shared, sizes = (
        max(min(c, g) - max(a, e), 0) * max(min(d, h) - max(b, f), 0),
        ((c - a) * (d - b), (g - e) * (h - f)),
    )
    if (len(first.bands), first.band_name) == (len(second.bands), second.band_name):
        return shared > 0.9 * max(sizes)
    return shared > 0.6 * min(sizes)


def _stack(files: list[File]) -> list[Piece]:
    """One tile's bands: the sensor's in its order, then the others by name. A band counts at its finest."""
    finest = {
        name: min(f.pixel_area for f in files if f.band_name == name) for name in {f.band_name for f in files}
    }
    files = [file for file in files if not file.band_name or file.pixel_area < 1.01 * finest[file.band_name]]
    files.sort(
        key=lambda f: (
            len(f.bands) == 1,
            not f.band_name,
            band_order(f.band_name or "b0"),
            natural_order(f.path.name),
        )
    )
    return [Piece(file, band) for file in files for band in file.bands]


def _name(piece: Piece) -> str:
    return piece.file.band_name or piece.file.names[piece.band]


def _colour(piece: Piece) -> str:
    file = piece.file
    colour = band_colours([file.band_name], file.path.name)[0] if file.band_name else file.colours[piece.band]
    return UNTAGGED if colour == GREY else colour


def _in_order_of(first: list[Piece], tile: list[Piece]) -> list[Piece]:
    """A tile's bands, matched with the first tile's by name or colour where both have those."""
    for key in (_name, _colour):
        wanted, given = (list(map(key, pieces)) for pieces in (first, tile))
        if wanted != given and Counter(wanted) == Counter(given) and len(set(given)) == len(given):
            return [tile[given.index(word)] for word in wanted]
    names = [(_name(a), _name(b)) for a, b in zip(first, tile, strict=False)]
    # Names that differ throughout, such as each file's own, say nothing.
    clash = any(a == b != "" for a, b in names) and any(a and b and a != b for a, b in names)
    if clash or [piece.file.band_name for piece in first] != [piece.file.band_name for piece in tile]:
        raise InputError(
            f"{first[0].file.path.parent}: its tiles do not have the same bands: one area has "
            f"{_listed(first)} and another {_listed(tile)}. Move the files that do not belong elsewhere"
        )
    return tile


def _listed(pieces: list[Piece]) -> str:
    files = ", ".join(dict.fromkeys(piece.file.path.name for piece in pieces))
    return f"{len(pieces)} band{'s' * (len(pieces) > 1)} ({files})"
