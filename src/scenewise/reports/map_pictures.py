"""Pictures of imagery, of labels on it, and of a map."""

import io
from collections.abc import Sequence

import numpy as np
import shapely
from PIL import Image, ImageColor, ImageDraw
from rasterio.windows import Window

from scenewise.data.pixels.raster import RGB
from scenewise.data.pixels.spec import InputSpec
from scenewise.data.pixels.values.conversion import Pixels
from scenewise.data.sets.labels.pixels import LabelledPixels
from scenewise.mapping.palette import class_colours
from scenewise.reports.pictures import data_address

SIDE = 900
_DOT, _MOST_SHAPES = 8, 20_000


def shown_bands(spec: InputSpec) -> tuple[list[int], str]:
    """The channels to show as red, green and blue, and words for that."""
    if spec.colours[:3] == RGB:
        return [0, 1, 2], "in colour"
    bands = [3, 2, 1] if spec.channels > 3 else [min(band, spec.channels - 1) for band in (0, 1, 2)]
    return bands, "in grey" if spec.channels == 1 else "bands {}, {} and {} as red, green and blue".format(
        *np.add(bands, 1)
    )


def imagery_picture(pixels: Pixels, spec: InputSpec) -> Image.Image:
    """Imagery, stretched for the eye, with no-data in white."""
    values, valid = (
        pixels.image[shown_bands(spec)[0]].permute(1, 2, 0).numpy(force=True),
        pixels.valid[0].numpy(force=True),
    )
    if valid.any():
        low, high = np.percentile(values[valid][::7], [1, 99], axis=None if spec.colours[:3] == RGB else 0)
        values = (values - low) / np.maximum(high - low, 1e-3)
    return _enlarged(np.where(valid[..., None], 255 * values.clip(0, 1), 255).astype(np.uint8))


def map_picture(labels: np.ndarray, classes: Sequence[str]) -> Image.Image:
    """H × W class numbers in their colours; white where the number is no class."""
    palette = np.array(
        [ImageColor.getrgb(colour) for colour in [*class_colours(classes), "white"]], dtype=np.uint8
    )
    return _enlarged(palette[np.where((labels >= 0) & (labels < len(classes)), labels, -1)])


def _enlarged(values: np.ndarray) -> Image.Image:
    zoom = SIDE / max(values.shape[:2])
    size = max(round(values.shape[1] * zoom), 1), max(round(values.shape[0] * zoom), 1)
    return Image.fromarray(values).resize(
        size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
    )


def with_labels(
    picture: Image.Image, labels: LabelledPixels, window: Window, frame: Window | None = None
) -> Image.Image:
    """A picture of a window, paled, with the labels on it and any frame. A small shape is drawn as a dot."""
    picture = Image.blend(picture, Image.new("RGB", picture.size, "white"), 0.3)
    pen, palette, zoom = ImageDraw.Draw(picture), class_colours(labels.classes), picture.width / window.width
    origin = np.array([window.col_off, window.row_off])
    shapes = shapely.transform(labels.shapes, lambda xy: (xy - origin) * zoom)
    shown = np.flatnonzero(shapely.intersects(shapely.box(0, 0, *picture.size), shapes))
    shown = np.random.default_rng(0).permutation(shown)[:_MOST_SHAPES]
    dot, edge = (
        (2, None)
        if labels.in_blocks or len(shown) > 3000
        else (_DOT if len(shown) < 300 else _DOT / 2, "white")
    )
    for at in shown[np.argsort(-shapely.area(shapes[shown]), kind="stable")]:
        shape, colour = shapes[at], palette[labels.shape_labels[at]]
        if shape.length < 6 * _DOT:
            pen.circle(shape.centroid.coords[0], dot, colour, edge)
        elif shape.area:
            _fill(picture, shape, colour)
            pen.line(shape.exterior.coords[:], "white", 3 if len(shown) < 300 else 1)
        else:
            pen.line(shapely.get_coordinates(shape).ravel().tolist(), colour, _DOT // 2)
    if frame:
        corner = (np.array([frame.col_off, frame.row_off]) - origin) * zoom
        pen.rectangle(
            [*corner, *(corner + zoom * np.array([frame.width, frame.height]))], outline="black", width=3
        )
    return picture


def _fill(picture: Image.Image, polygon: shapely.Polygon, colour: str) -> None:
    if not polygon.interiors:
        ImageDraw.Draw(picture).polygon(polygon.exterior.coords[:], colour)
        return
    mask = Image.new("1", picture.size)
    for ring, inside in [(polygon.exterior, 1), *((hole, 0) for hole in polygon.interiors)]:
        ImageDraw.Draw(mask).polygon(ring.coords[:], inside)
    picture.paste(colour, mask=mask)


def address(picture: Image.Image, exact: bool = False) -> str:
    """A picture as the ``src`` of an ``img``; ``exact`` keeps a map's flat colours."""
    buffer = io.BytesIO()
    picture.save(buffer, "PNG") if exact else picture.save(buffer, "JPEG", quality=88, subsampling=0)
    return data_address(buffer.getvalue(), "image/png" if exact else "image/jpeg")


def legend(classes: Sequence[str]) -> list[tuple[str, str]]:
    """Each class with its colour."""
    return list(zip(classes, class_colours(classes), strict=True))
