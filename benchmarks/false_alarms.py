"""How often the checks on values and fill speak up on ordinary scenes, and how often on mixed-up ones.

    python benchmarks/false_alarms.py DATA

DATA holds sets of class folders. An 8-bit picture has no other unit, so its values are never doubted. To
try the guard, each scene is therefore taken as 16-bit counts, 11 times its values, with no colour tags.
"""

import sys
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
from common import record

from scenewise.data.pixels.files.reading import read_raster
from scenewise.data.pixels.values.fill import find_fill
from scenewise.data.pixels.values.likeness import KEPT_PROFILES, judge, profile
from scenewise.data.pixels.values.stretch import fit_range, sample_values

MIX_UPS = {
    "none": lambda profiles: profiles,
    "offset of 1,000": lambda profiles: profiles + 1000,
    "4 times the scale": lambda profiles: profiles * 4,
    "reflectance": lambda profiles: profiles / 1e4,
    "red and blue swapped": lambda profiles: profiles[:, ::-1],
}


def main(data: Path) -> None:
    sets, filled = {}, {}
    for folder in sorted(folder for folder in data.iterdir() if any(folder.glob("*/*.jpg"))):
        paths, samples, filled[folder.name] = sorted(folder.glob("*/*.jpg")), [], []
        for path in paths:
            raster = read_raster(path)
            filled[folder.name] += [f"{path.parent.name}/{path.name}"] * bool(find_fill(raster, [0, 1, 2]))
            samples.append(11 * sample_values(raster, [0, 1, 2], raster.valid([0, 1, 2]))[:, ::5])
        profiles, labels = (
            np.array([profile(one) for one in samples]),
            np.array([p.parent.name for p in paths]),
        )
        trained = profiles[::2][:: -(-len(paths) // (2 * KEPT_PROFILES))]
        sets[folder.name] = (trained, fit_range(samples[::2], "uint16", True), profiles[1::2], labels[1::2])
    alarms, trials = Counter[str](), Counter[str]()
    for source, target, mix_up in product(sets, sets, MIX_UPS):
        (trained, stretch, *_), (*_, profiles, labels) = sets[source], sets[target]
        parts = {
            "set": [profiles],
            "class folder": [profiles[labels == label] for label in set(labels)],
            "scene": profiles[:: len(profiles) // 20, None],
        }
        for size, groups in parts.items():
            key = f"{mix_up}; {'own set' if source == target else 'another set'}; one {size}"
            trials[key] += len(groups)
            alarms[key] += sum(
                bool(judge(MIX_UPS[mix_up](group), trained, *stretch, False)) for group in groups
            )
    record("false_alarms", "alarms", {key: f"{alarms[key]} of {trials[key]}" for key in sorted(trials)})
    record("false_alarms", "scenes with fill", filled)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
