"""Deciding which of a file's bands a model gets, and in what order."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from scenewise.data.pixels.raster import ALPHA, GREY, RGB, UNTAGGED, Raster
from scenewise.support.console import notice
from scenewise.support.errors import InputError

_SAYS_NOTHING = (GREY, ALPHA, UNTAGGED)  # GDAL gives these tags to any band
_SYNONYMS = {"r": "red", "g": "green", "b": "blue", "n": "nir", "nearinfrared": "nir", "nearir": "nir"}


class Channels(NamedTuple):
    """What a model knows of its input bands.

    Attributes:
        colours: Each channel's colour tag.
        names: Each channel's band name; empty where the training files had none.
        places: Each channel's place in the training files, counted from 0; empty if not recorded.
        chosen: The user's choice of bands, counted from 1.
        chosen_for: The band counts of the training files, if the choice was made for those.
    """

    colours: tuple[str, ...]
    names: tuple[str, ...] = ()
    places: tuple[int, ...] = ()
    chosen: tuple[int, ...] | None = None
    chosen_for: tuple[int, ...] = ()


def band_name(text: str | None) -> str:
    """One spelling of a band's name, so that B04, SR_B4 and b4 match. GDAL's "Band 4" is no name."""
    name = re.sub(r"[\W_]+", "", (text or "").casefold())
    if re.fullmatch(r"(band|layer)?\d*", name):
        return ""
    return _SYNONYMS.get(name) or re.sub(r"^(?:sr|st)?b0*(\d+a?)$", r"b\1", name)


def natural_bands(colours: Sequence[str]) -> list[int]:
    """All bands but alpha, counted from 0: red, green and blue first if they are tagged, then the rest."""
    first = [colours.index(colour) for colour in RGB] if _has_rgb(colours) else []
    return first + [band for band, colour in enumerate(colours) if band not in first and colour != ALPHA]


def _has_rgb(colours: Sequence[str]) -> bool:
    return set(RGB) <= set(colours)


def chosen_bands(raster: Raster, chosen: Sequence[int]) -> list[int]:
    """The user's choice, counted from 0."""
    if max(chosen) > len(raster.colours):
        raise InputError(
            f"{raster.name}: has {len(raster.colours)} bands, but `bands` asks for band {max(chosen)}"
        )
    return [band - 1 for band in chosen]


def match_bands(raster: Raster, wanted: Channels) -> tuple[list[int], bool]:
    """The bands of a file, counted from 0, for a model's channels, and whether that is more than a guess."""
    if wanted.chosen and not wanted.chosen_for:
        return chosen_bands(raster, wanted.chosen), True
    known = _recognise(raster, wanted)
    if len(known) == len(wanted.colours):
        return list(known.values()), not raster.assumed
    _check_names(raster, wanted, known)
    bands = _by_place(raster, wanted)
    # Recognised bands go where they belong, and the others fill the gaps in their own order.
    others = iter([band for band in bands if band not in known.values()])
    if all(band in bands for band in known.values()) and len(set(bands)) == len(bands):
        bands = [known[at] if at in known else next(others) for at in range(len(bands))]
    else:
        bands = [known.get(at, band) for at, band in enumerate(bands)]
    return bands, len(known) >= len(bands) - 1 > 0


def _recognise(raster: Raster, wanted: Channels) -> dict[int, int]:
    """Channel → band, where a name or else a colour belongs to just one band of the file."""
    found, names = {}, raster.names or ("",) * len(raster.colours)
    for at, colour in enumerate(wanted.colours):
        name = wanted.names[at] if wanted.names else ""
        tag = "" if colour in _SAYS_NOTHING or (name and any(names) and name not in RGB) else colour
        for word, among in ((name, names), (tag, names), (name, raster.colours), (tag, raster.colours)):
            if word and among.count(word) == 1:
                found[at] = among.index(word)
                break
    return found


def _check_names(raster: Raster, wanted: Channels, known: dict[int, int]) -> None:
    """Where both sides name their bands in one scheme, a missing name is a missing band."""
    if not (wanted.names and raster.names and all(wanted.names) and all(raster.names)):
        return
    missing = ", ".join(name for at, name in enumerate(wanted.names) if at not in known)
    if set(wanted.names) & set(raster.names):
        raise InputError(
            f"{raster.name}: has the bands {', '.join(raster.names)}, but the model also needs {missing}; "
            "if others can stand in for them, say which with `bands`"
        )
    notice(
        f"the model's bands are named {', '.join(wanted.names)} and these files' {', '.join(raster.names)}, "
        "so they are matched by their order; `bands` sets another"
    )


def _by_place(raster: Raster, wanted: Channels) -> list[int]:
    count, natural, channels = len(raster.colours), natural_bands(raster.colours), len(wanted.colours)
    if wanted.chosen and count in wanted.chosen_for:
        return chosen_bands(raster, wanted.chosen)
    if len(natural) == channels:
        if wanted.chosen:
            notice(
                f"the model was trained on bands {list(wanted.chosen)} of larger files; files of {channels} "
                "bands are taken to hold those bands, in that order"
            )
        elif wanted.places and max(wanted.places) < channels:  # laid out as the training files were
            return [sorted(natural)[place] for place in wanted.places]
        return natural
    if count == channels > 3 and raster.values[-1].min() < raster.values[-1].max():
        return natural + [band for band in range(count) if band not in natural]  # infrared, tagged alpha
    if wanted.colours == RGB and [raster.colours[band] for band in natural] == [GREY]:
        notice("grey images are given to this colour model as three equal bands")
        return natural * 3
    example = ",".join(str(min(band, count)) for band in range(1, channels + 1))
    raise InputError(
        f"{raster.name}: has {len(natural)} band{'s' * (len(natural) != 1)} but the model takes "
        f"{channels}; say which to use with `bands`, as in `bands=[{example}]`"
    )
