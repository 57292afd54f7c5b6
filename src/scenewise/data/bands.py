"""Deciding which of a file's bands a model gets, and in what order."""

from collections.abc import Sequence

from scenewise.data.raster import ALPHA, GREY, RGB, Raster
from scenewise.support.console import notice
from scenewise.support.errors import InputError


def natural_bands(colours: Sequence[str]) -> list[int]:
    """All bands but alpha, counted from 0: red, green and blue first if they are tagged, then the rest."""
    first = [colours.index(colour) for colour in RGB] if _has_rgb(colours) else []
    return first + [band for band, colour in enumerate(colours) if band not in first and colour != ALPHA]


def _has_rgb(colours: Sequence[str]) -> bool:
    return set(RGB) <= set(colours)


def match_bands(
    raster: Raster, wanted: tuple[str, ...], chosen: tuple[int, ...] | None, chosen_for: tuple[int, ...]
) -> list[int]:
    """The bands of a file, counted from 0, that stand for a model's channels.

    Args:
        raster: The file.
        wanted: The colour of each of the model's channels.
        chosen: The user's choice of bands, counted from 1.
        chosen_for: The band counts of the files that this choice was made for; empty for any.
    """
    count, natural = len(raster.colours), natural_bands(raster.colours)
    if chosen and (not chosen_for or count in chosen_for):
        if max(chosen) > count:
            raise InputError(
                f"{raster.name}: has {count} bands, but --data.bands asks for band {max(chosen)}"
            )
        return [band - 1 for band in chosen]
    if wanted == RGB and _has_rgb(raster.colours):
        return natural[:3]
    if len(natural) == len(wanted):
        if chosen:
            notice(
                f"the model was trained on bands {list(chosen)} of larger files; files of {len(wanted)} "
                "bands are taken to hold those bands, in that order"
            )
        return natural
    if count == len(wanted) > 3 and raster.values[-1].min() < raster.values[-1].max():
        return natural + [band for band in range(count) if band not in natural]  # infrared, tagged alpha
    if wanted == RGB and [raster.colours[band] for band in natural] == [GREY]:
        notice("grey images are given to this colour model as three equal bands")
        return natural * 3
    example = ",".join(str(min(band, count)) for band in range(1, len(wanted) + 1))
    raise InputError(
        f"{raster.name}: has {len(natural)} band{'s' * (len(natural) != 1)} but the model takes "
        f"{len(wanted)}; say which to use with --data.bands, as in --data.bands [{example}]"
    )
