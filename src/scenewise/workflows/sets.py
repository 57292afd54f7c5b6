"""Getting scenes to work on: a public set, or generated ones."""

from dataclasses import replace
from pathlib import Path

from scenewise.data.sets import downloads
from scenewise.data.sets.sample import write_samples
from scenewise.support.errors import unknown


def download(name: str, folder: str | Path | None = None, *, mirror: str | None = None) -> Path:
    """Fetch a public set as class folders, by default into ``data/NAME``, and return their folder.

    Args:
        mirror: A web folder with the same archive; the checksum holds.
    """
    if name not in downloads.SOURCES:
        raise unknown("data set", name, downloads.SOURCES)
    source, folder = downloads.SOURCES[name], Path(folder or Path("data", name)).expanduser()
    downloads.download(replace(source, folder_url=mirror or source.folder_url), folder)
    return folder


def sample(folder: str | Path, *, per_class: int = 40, size: int = 128, seed: int = 0) -> int:
    """Write class folders of generated scenes, and return how many there are."""
    return write_samples(Path(folder).expanduser(), per_class, size, seed)
