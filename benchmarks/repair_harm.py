"""What repair does to sound scenes: false alarms, accuracy and time. Writes results/repair_harm.json.

    python benchmarks/repair_harm.py CLASS_FOLDERS [CLASS_FOLDERS ...]

`frozen`'s head is fitted once, and labels the test split with repair on and off. The time is that of reading,
preparing and describing scenes with `frozen`.
"""

import argparse
import os
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import torch
from common import record

from scenewise import SceneDataModule
from scenewise.data.sets.scenes import SceneSet
from scenewise.models import Frozen
from scenewise.models.base.running import class_probabilities, damage_in


def harm(scenes: SceneSet) -> dict[str, object]:
    model, train, test = Frozen(), scenes.part("train"), scenes.part("test")
    model.bind(scenes.classes, scenes.spec)
    model.head.fit(model.features(train), model.labels(train), len(scenes.classes))
    features = model.features(test)
    after, found = class_probabilities(model, features).argmax(1), damage_in(model, test, features)
    before, model.repair = after.clone(), False
    if touched := [at for at, words in enumerate(found) if words]:  # the others are exactly as they were
        before[touched] = class_probabilities(model, model.features([test[at] for at in touched])).argmax(1)
    off, on = (round(100 * float((one == model.labels(test)).float().mean()), 2) for one in (before, after))
    return {
        "test scenes": len(test),
        "with damage found (%)": round(100 * len(touched) / len(test), 2),
        "found": Counter(filter(None, found)),
        "accuracy": {"repair off": off, "repair on": on},
    }


def time_ratio(scenes: SceneSet) -> float:
    """Today's repair against version 1, by turns, so that both meet the same load."""
    model, sample = Frozen(), scenes.part("test")[::4]
    model.bind(scenes.classes, scenes.spec)
    seconds = dict.fromkeys((1, model.repair_version), 0.0)
    for turn, version in enumerate([*seconds] * 3):
        with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, SCENEWISE_CACHE=empty):
            model.repair_version, clock = version, time.perf_counter()
            model.features(sample if turn > 1 else sample[:40])  # the first turns warm up
            seconds[version] += (time.perf_counter() - clock) * (turn > 1)
    old, new = seconds.values()
    return round(new / old, 3)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("roots", type=Path, nargs="+", help="the first is also timed")
    for number, root in enumerate(parser.parse_args().roots):
        scenes = SceneDataModule(root).scene_set
        timed = {} if number else {"time against version 1": time_ratio(scenes)}
        record("repair_harm", root.name, harm(scenes) | timed)


if __name__ == "__main__":
    main()
