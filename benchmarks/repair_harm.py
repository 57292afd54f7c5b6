"""What repair does to sound scenes: false alarms, accuracy and time. Writes results/repair_harm.json.

    python benchmarks/repair_harm.py CLASS_FOLDERS [CLASS_FOLDERS ...]

`frozen_fast`'s head is fitted once, with repair off, and labels the test split with repair off and on. The time
is that of reading, preparing and describing scenes with `frozen`, the faster of the two default models.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import torch
from common import record

from scenewise import SceneDataModule
from scenewise.corruptions.repair import in_words
from scenewise.data.sets.scenes import SceneSet
from scenewise.models import Frozen
from scenewise.models.base.running import class_probabilities, prepare_and_find, prepare_batch


def harm(scenes: SceneSet) -> dict[str, object]:
    model, train, test = (
        Frozen(image_size=128, precision="int8", repair=False),
        *map(scenes.part, ("train", "test")),
    )
    model.bind(scenes.classes, scenes.spec)
    model.head.fit(model.features(train), model.labels(train), len(scenes.classes))
    before = class_probabilities(model, model.features(test)).argmax(1)
    after, found, seconds, model.repair = before.clone(), [], 0.0, True
    for start in range(0, len(test), 8):
        pixels = [scene.read(scenes.spec) for scene in test[start : start + 8]]
        seconds -= time.process_time()
        images, valid, kinds = prepare_and_find(model, pixels)
        seconds += time.process_time()
        found += in_words(kinds)
        if kinds.any():  # repair leaves the other scenes exactly as they were
            after[start : start + 8] = model.score(model.extract(images, valid).float()).argmax(1)
    off, on = (round(100 * float((one == model.labels(test)).float().mean()), 2) for one in (before, after))
    return {
        "test scenes": len(test),
        "with damage found (%)": round(100 * sum(map(bool, found)) / len(test), 2),
        "found": Counter(filter(None, found)),
        "accuracy": {"repair off": off, "repair on": on},
        "ms a scene to repair and resize": round(1e3 * seconds / len(test), 1),
    }


def time_ratio(scenes: SceneSet) -> float:
    """Today's repair against version 1, batch by batch in turn, so that both meet the same load."""
    model, sample = Frozen(), scenes.part("test")[::5]
    model.bind(scenes.classes, scenes.spec)
    seconds = dict.fromkeys((1, model.repair_version), 0.0)
    for start in (0, *range(0, len(sample), 8)):
        for version in seconds:
            model.repair_version, clock = version, time.process_time()
            model.extract(
                *prepare_batch(model, [scene.read(scenes.spec) for scene in sample[start : start + 8]])
            )
            seconds[version] += (time.process_time() - clock) * bool(start)  # the first batch warms up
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
