"""A scene on disk, and a set of them divided for training."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from scenewise.data.raster import Layout
from scenewise.data.reading import read_raster
from scenewise.data.spec import InputSpec, Pixels
from scenewise.support.tables import write_table

SPLITS = ("train", "val", "test")
_SPLIT_WORDS = {
    **dict.fromkeys(["train", "training"], "train"),
    **dict.fromkeys(["val", "valid", "validation", "validate", "dev"], "val"),
    **dict.fromkeys(["test", "testing"], "test"),
}


def split_named(word: str) -> str | None:
    """The split that a folder or a manifest cell names, if it names one."""
    return _SPLIT_WORDS.get(word.strip().casefold())


@dataclass(frozen=True, slots=True)
class Scene:
    """One image file.

    Attributes:
        path: Where it is.
        name: Its path from the data root, with forward slashes.
        label: Its class; empty if unknown.
        split: One of `SPLITS`; empty until decided.
        group: Scenes of one group stay in one split.
        digest: The hash of its decoded content, once surveyed. It keys the cache and seeds the noise.
        layout: Its bands and value type, once surveyed.
    """

    path: Path
    name: str
    label: str = ""
    split: str = ""
    group: str = ""
    digest: str = ""
    layout: Layout | None = None

    def read(self, spec: InputSpec) -> Pixels:
        """Its pixels as a model with this input recipe takes them."""
        return spec.convert(read_raster(self.path))


@dataclass
class Listing:
    """What a folder or a manifest offers, before any pixel is read."""

    root: Path
    scenes: list[Scene] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)  # what, and why


@dataclass(frozen=True)
class SceneSet:
    """Surveyed scenes, each in a split, with the input recipe fitted on the training ones."""

    root: Path
    scenes: Sequence[Scene]
    spec: InputSpec

    @property
    def classes(self) -> list[str]:
        """The class names, in the order of a model's outputs."""
        return class_names(self.scenes)

    def part(self, split: str) -> list[Scene]:
        """The scenes of one split."""
        return [scene for scene in self.scenes if scene.split == split]

    def write_split(self, path: Path) -> None:
        """Write ``split.csv``, which is itself a manifest."""
        grouped = any(scene.group for scene in self.scenes)
        header = ["path", "label", "split", "group"][: 3 + grouped]
        write_table(path, header, ([s.name, s.label, s.split, s.group][: 3 + grouped] for s in self.scenes))


def class_names(scenes: Iterable[Scene]) -> list[str]:
    """The distinct labels, sorted."""
    return sorted({scene.label for scene in scenes})
