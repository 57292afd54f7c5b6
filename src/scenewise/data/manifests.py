"""Listing scenes from a CSV manifest."""

import os
import unicodedata
from pathlib import Path

from scenewise.data.scenes import Listing, Scene, split_named
from scenewise.support.errors import InputError
from scenewise.support.tables import read_table
from scenewise.support.text import is_present, read_yaml

_COLUMNS = {
    "path": ("path", "filepath", "imagepath", "filename", "file", "image"),
    "label": ("label", "classname", "class", "category"),
    "split": ("split",),
    "group": ("group",),
}


def manifest_root(manifest: Path) -> Path:
    """The folder that a manifest's paths start from: its own, or for a run's split, that run's data root."""
    config = manifest.with_name("config.yaml")
    if manifest.name == "split.csv" and config.is_file():
        data = read_yaml(config).get("data")
        if isinstance(data, dict) and isinstance(data.get("root"), str):
            return Path(data["root"])
    return manifest.parent


def list_manifest(manifest: Path, root: Path) -> Listing:
    """The scenes of the columns ``path`` and ``label``, and perhaps ``split`` and ``group``."""
    listing = Listing(root)
    seen: set[tuple[Path, str]] = set()
    rows = read_table(
        manifest, _COLUMNS, ["path", "label"], lambda row: is_present(_locate(root, row["path"]))
    )
    for line, cells in rows:
        where = f"{manifest}, line {line}"
        path, label, word = _locate(root, cells["path"]), cells["label"], cells.get("split", "").strip()
        if not cells["path"].strip() or not label.strip():
            raise InputError(f"{where}: has no {'label' if cells['path'].strip() else 'path'}")
        if word and not split_named(word):
            raise InputError(f"{where}: the split is '{word}'; it must be train, val or test")
        name = path.relative_to(root).as_posix() if path.is_relative_to(root) else path.as_posix()
        if (path, label) in seen:
            listing.skipped.append((name, f"is listed again on line {line}"))
            continue
        seen.add((path, label))
        group = cells.get("group", "").strip()
        listing.scenes.append(Scene(path, name, label, split_named(word) or "", group))
    if not listing.scenes:
        raise InputError(f"{manifest}: lists no scenes")
    if not any(is_present(scene.path) for scene in listing.scenes):
        raise InputError(
            f"{manifest}: none of its files exists, such as {listing.scenes[0].path}; give the folder that "
            "its paths start from as --data.root, and the manifest as --data.manifest"
        )
    listing.scenes.sort(key=lambda scene: scene.name.split("/"))  # the order of rows changes no split
    return listing


def _locate(root: Path, cell: str) -> Path:
    """The file that a cell means, though typed on another system."""
    tidy = cell.strip().replace("\\", "/")
    spellings = dict.fromkeys([cell, tidy, *(unicodedata.normalize(form, tidy) for form in ("NFC", "NFD"))])
    paths = (root / os.path.expanduser(spelling) for spelling in spellings)  # noqa: PTH111 (never raises)
    return next((path for path in paths if is_present(path)), root / tidy)
