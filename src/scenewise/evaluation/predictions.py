"""The table of labels that ``predict`` and ``adapt`` write."""

from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from scenewise.data.scenes import Scene
from scenewise.support.tables import write_table

_COLUMNS = ("path", "label", "confidence", "second_label", "second_confidence")


def write_predictions(
    path: Path, scenes: Sequence[Scene], probabilities: Tensor, classes: Sequence[str]
) -> None:
    """Each scene's two likeliest classes, from N × classes probabilities."""
    ranked = probabilities.sort(dim=1, descending=True, stable=True)
    chances, winners = ranked.values[:, :2].tolist(), ranked.indices[:, :2].tolist()
    rows = (
        [str(scene.path), classes[top[0]], round(chance[0], 6), classes[top[1]], round(chance[1], 6)]
        for scene, top, chance in zip(scenes, winners, chances, strict=True)
    )
    write_table(path, _COLUMNS, rows)
