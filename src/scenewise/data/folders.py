"""Finding scenes in folders."""

import os
from pathlib import Path

from scenewise.data.reading import sniff
from scenewise.data.scenes import Listing, Scene, split_named
from scenewise.support.errors import InputError

_IMAGES = {".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".bmp", ".gif", ".jp2", ".j2k"}
_SIDECARS = {".ovr", ".msk", ".aux", ".rrd", ".thm"}  # these hold images, but of another file
_CLUTTER = {"__macosx", "__pycache__", "thumbs.db", "desktop.ini", "@eadir", "$recycle.bin"}

_Found = list[tuple[str, ...]]  # each image's path from the root, in parts


def list_images(source: Path) -> Listing:
    """A file, or a folder's images at any depth, without labels."""
    if source.is_file():
        return Listing(source.parent, [Scene(source, source.name)])
    listing = Listing(source)
    listing.scenes = [Scene(source.joinpath(*parts), "/".join(parts)) for parts in _find(listing)]
    return listing


def list_classes(root: Path) -> Listing:
    """The scenes of class folders, which may be wrapped in folders or divided into train, val and test."""
    listing = Listing(root)
    found = _find(listing)
    depth = _unwrap(found, 0)
    folders = _folders_at(found, depth)
    divided = any(split_named(name) for name in _folders_at([p for p in found if len(p) > depth + 2], depth))
    divided = divided and ("train" in map(split_named, folders) or all(map(split_named, folders)))
    depths = dict.fromkeys(folders, depth)
    if divided:
        depths = {
            name: _unwrap([parts for parts in found if parts[depth : depth + 1] == (name,)], depth + 1)
            for name in folders
        }
    for parts in found:
        name = "/".join(parts)
        top = parts[depth] if len(parts) > depth + 1 else None
        if top is None or len(parts) <= depths[top] + 1:
            listing.skipped.append((name, "is an image outside the class folders"))
        elif divided and not split_named(top):
            listing.skipped.append((name, "is an image outside the train, val and test folders"))
        else:
            split = (divided and split_named(top)) or ""
            listing.scenes.append(Scene(root.joinpath(*parts), name, parts[depths[top]], split))
    if not listing.scenes:
        raise InputError(
            f"{root}: has images but no class folders; put each class in a folder of its own, "
            "or give a CSV manifest with the columns path and label"
        )
    return listing


def _folders_at(found: _Found, depth: int) -> set[str]:
    return {parts[depth] for parts in found if len(parts) > depth + 1}


def _unwrap(found: _Found, depth: int) -> int:
    """The depth of the first level, from ``depth`` down, that is more than a wrapper."""
    while len(_folders_at(found, depth)) == 1:
        inside = [parts for parts in found if len(parts) > depth + 1]
        # A lone folder that mostly holds images itself is a class, not a wrapper.
        if 2 * sum(len(parts) > depth + 2 for parts in inside) <= len(inside):
            break
        depth += 1
    return depth


def _find(listing: Listing) -> _Found:
    root = listing.root
    if not root.is_dir():
        raise InputError(f"{root}: no such file or folder")
    found: _Found = []
    _walk(listing, (), {root.resolve()}, found)
    if not found:
        raise InputError(f"{root}: holds no images")
    return found


def _walk(listing: Listing, parts: tuple[str, ...], above: set[Path], found: _Found) -> None:
    folder = listing.root.joinpath(*parts)
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    for entry in entries:
        path, here, before = Path(entry.path), (*parts, entry.name), len(found)
        reason = None
        if entry.name.startswith(".") or entry.name.casefold() in _CLUTTER:
            reason = "is hidden, or the system's own"
        elif not entry.is_dir():
            reason = _why_not_a_scene(path)
            found.extend([] if reason else [here])
        elif path.resolve() in above:
            reason = "links to a folder above it"
        else:
            _walk(listing, here, above | {path.resolve()}, found)
            reason = "holds no images" if len(found) == before else None
        if reason:
            listing.skipped.append(("/".join(here), reason))


def _why_not_a_scene(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if suffix in _IMAGES:  # if it turns out not to be one, that is an error and no reason to skip it
        return None
    if suffix in _SIDECARS:
        return "is a sidecar file"
    try:
        return None if sniff(path)[0] else "is not an image"
    except OSError as error:
        return f"cannot be opened: {error.strerror}"
