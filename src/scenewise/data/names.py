"""Class names. Classes are matched by name everywhere, never by position."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from scenewise.data.scenes import Listing, Scene
from scenewise.support.console import notice
from scenewise.support.errors import InputError
from scenewise.support.tables import read_table


def name_key(name: str) -> str:
    """What two spellings of one class have in common: case, outer spaces and Unicode form aside."""
    return unicodedata.normalize("NFC", name.strip().casefold())


def merge_spellings(scenes: Sequence[Scene]) -> list[Scene]:
    """Give each class its commonest spelling."""
    chosen: dict[str, str] = {}
    for label, _ in Counter(scene.label for scene in scenes).most_common():
        key = name_key(label)
        if key in chosen:
            notice(f"'{label}' and '{chosen[key]}' are read as one class")
        chosen.setdefault(key, unicodedata.normalize("NFC", label.strip()) or label)
    return [replace(scene, label=chosen[name_key(scene.label)]) for scene in scenes]


def apply_class_map(listing: Listing, path: Path) -> Listing:
    """Rename classes by a ``from,to`` table, and leave out those that it does not list."""
    present = {name_key(scene.label) for scene in listing.scenes}
    columns = {"from": ("from",), "to": ("to",)}
    renames: dict[str, str] = {}
    for line, cells in read_table(path, columns, list(columns), lambda row: name_key(row["from"]) in present):
        old, new = name_key(cells["from"]), cells["to"].strip()
        if name_key(renames.setdefault(old, new)) != name_key(new):
            raise InputError(f"{path}, line {line}: '{cells['from']}' already becomes '{renames[old]}'")
        if old not in present:
            notice(f"{path}, line {line}: there is no class '{cells['from']}' in {listing.root}")
    kept = [replace(s, label=name) for s in listing.scenes if (name := renames.get(name_key(s.label)))]
    if not kept:
        raise InputError(f"{path}: its 'from' column names none of the classes in {listing.root}")
    dropped = sorted({s.label for s in listing.scenes if not renames.get(name_key(s.label))})
    return Listing(listing.root, kept, listing.skipped + [(name, f"is not in {path}") for name in dropped])


def match_classes(scenes: Sequence[Scene], classes: Sequence[str]) -> list[Scene]:
    """The scenes of a model's classes, in the model's spelling. The others are named and left out."""
    spelling = {name_key(name): name for name in classes}
    strangers = Counter(scene.label for scene in scenes if name_key(scene.label) not in spelling)
    if strangers:
        named = ", ".join(f"'{name}'" for name in sorted(strangers))
        advice = "--class_map FILE.csv renames classes"
        if strangers.total() == len(scenes):
            raise InputError(
                f"the model knows none of the classes {named}. It knows: {', '.join(classes)}. {advice}."
            )
        notice(f"{strangers.total()} scenes are left out, as the model does not know {named}; {advice}")
    return [replace(s, label=spelling[name_key(s.label)]) for s in scenes if s.label not in strangers]
