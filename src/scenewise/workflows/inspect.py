"""Reading a set as `fit` would, and training nothing."""

from collections import Counter
from pathlib import Path
from typing import Any

from scenewise.data.sets.scenes import SPLITS
from scenewise.data.sets.survey import duplicates, label_conflicts, survey
from scenewise.workflows.job import Job


def inspect(root: str | Path | None = None, **options: Any) -> dict[str, Any]:
    """What would be read, skipped or refused, and why; how a model would take it; and each class's split."""
    data = Job("inspect", options | {"root": root}).data
    found = data.listing()
    surveyed = survey(found.scenes)
    result: dict[str, Any] = {
        "read": dict(Counter(str(scene.layout) for scene in surveyed.scenes).most_common()),
        "skipped": found.skipped,
        "refused": surveyed.failures,
        "duplicates": [[scene.name for scene in same] for same in duplicates(surveyed.scenes)],
        "conflicts": label_conflicts(surveyed.scenes),
    }
    if not surveyed.scenes:
        return result | {"input": None, "classes": {}}
    scene_set = data.divide(surveyed.scenes, data.val_share, data.test_share, data.seed)
    counts = Counter((scene.label, scene.split) for scene in scene_set.scenes)
    classes = {name: {split: counts[name, split] for split in SPLITS} for name in scene_set.classes}
    shown = ("colours", "names", "bands", "low", "high", "scene_size", "resolution")
    return result | {"input": {key: getattr(scene_set.spec, key) for key in shown}, "classes": classes}
