"""`landcover` beside two random forests, through the command line. Writes results/landcover.json.

python benchmarks/landcover.py accuracy CASES [--only NAME …] [--keep FOLDER]
python benchmarks/landcover.py memory CASES
python benchmarks/landcover.py coverage CASES --keep FOLDER

Each folder in CASES holds `imagery/`, training labels, and `train.tif` and `test.tif` on the imagery's grid.
`coverage` draws samples from the maps that `accuracy` left in FOLDER, where every test pixel has a label.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from common import SCENEWISE, measure, record
from peers.pixel_forest import read_imagery
from rasterio.windows import Window, subdivide
from sklearn.metrics import f1_score

from scenewise.evaluation.maps.estimators import Z95, from_sample
from scenewise.evaluation.maps.sampling import allocate

LABELS = ("train.gpkg", "train.shp", "*polygons.shp", "train.tif")
FOREST = Path(__file__).parent / "peers" / "pixel_forest.py"
CLOCKS = ("seconds", "cpu_seconds")


def classes_of(path: Path) -> tuple[np.ndarray, list[str]]:
    with rasterio.open(path) as file:
        return file.read(1), json.loads(file.tags()["classes"])


def read_map(path: Path, names: list[str]) -> np.ndarray:
    """A map of ours in the numbering of a case."""
    values, own = classes_of(path)
    return np.array([*map(names.index, own), *[255] * (256 - len(own))])[values]


def scores(guess: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    macro = f1_score(truth, guess, labels=np.unique(truth), average="macro", zero_division=0)
    return {"accuracy": round(100 * float((guess == truth).mean()), 1), "macro_f1": round(100 * macro, 1)}


def fit(case: Path, run: Path) -> dict[str, float]:
    labels = next(path for pattern in LABELS for path in case.glob(pattern))
    data = ["--data.root", case / "imagery", "--data.labels", labels]
    return measure(
        [
            *SCENEWISE,
            "fit",
            "--config=landcover",
            *data,
            "--run_dir",
            run,
            "--overwrite",
            "--trainer.logger=false",
        ]
    )[0]


def mapping(run: Path, imagery: Path) -> dict[str, float]:
    return measure(
        [*SCENEWISE, "map", "--ckpt_path", run / "best.ckpt", "--input", imagery, "--out", run / "map.tif"]
    )[0]


def accuracy(cases: list[Path], work: Path) -> None:
    start_ups = [
        measure([*SCENEWISE, *command, "--print_config"])[0]
        for command in (["fit", "--config=landcover"], ["map"])
    ]
    for case in cases:
        run, (truth, names) = work / case.name, classes_of(case / "test.tif")
        tested = (truth != 255) & read_imagery(case)[1]
        costs = [fit(case, run), mapping(run, case / "imagery")]
        metrics = json.loads((run / "metrics.json").read_text())
        ours = scores(read_map(run / "map.tif", names)[tested], truth[tested])
        ours |= {c: round(sum(one[c] for one in costs) - sum(one[c] for one in start_ups), 1) for c in CLOCKS}
        ours["reported_accuracy"] = [
            round(100 * x, 1) for x in (metrics["accuracy"], *metrics["accuracy_interval"])
        ]
        result = {"landcover": ours | {key: metrics[key] for key in ("deep_share", "smoothing")}}
        for kind in ("bands", "texture"):
            seconds = measure([sys.executable, "-Wignore", FOREST, case, kind, run / "forest.npy"])[1].split()
            result[kind] = scores(np.load(run / "forest.npy")[tested], truth[tested])
            result[kind] |= {
                clock: round(float(value), 1) for clock, value in zip(CLOCKS, seconds, strict=True)
            }
        record("landcover", case.name, result)


def memory(case: Path, work: Path) -> None:
    """Map 10 and 100 megapixels: the case's imagery, mirrored again and again."""
    fit(case, work / "memory")
    values, costs = read_imagery(case)[0].astype(np.uint8).transpose(2, 0, 1), {}
    place = {"crs": "EPSG:32640", "transform": rasterio.Affine(1, 0, 3e5, 0, -1, 2.8e6), "tiled": True}
    for name, side in (("tenth", 3163), ("large", 10_000)):
        rows, columns = (np.pad(np.arange(length), (0, side), "symmetric") for length in values.shape[1:])
        with rasterio.open(work / "large.tif", "w", "GTiff", side, side, 3, dtype="uint8", **place) as out:
            for window in subdivide(Window(0, 0, side, side), 1024, 1024):
                down, across = window.toslices()
                out.write(values[:, rows[down, None], columns[across]], window=window)
        costs[name] = mapping(work / "memory", work / "large.tif")
    record(
        "landcover",
        "memory",
        costs | {"ratio": round(costs["large"]["peak_gb"] / costs["tenth"]["peak_gb"], 2)},
    )


def coverage(case: Path, work: Path, trials: int = 4000) -> None:
    """How often the 95% intervals hold the true areas and accuracy of a real map's test pixels."""
    (truth, names), random, found = classes_of(case / "test.tif"), np.random.default_rng(0), {}
    mapped, count = read_map(work / case.name / "map.tif", names), len(names)
    matrix = np.bincount((mapped * count + truth)[truth != 255], minlength=count**2).reshape(count, count)
    areas, true = matrix.sum(1), np.append(matrix.sum(0), matrix.trace()) / matrix.sum()
    for size in (300, 1000):
        hits, warned = [], []
        for _ in range(trials):
            sample = random.multinomial(allocate(areas, size), matrix / areas[:, None])
            pairs = np.divmod(np.repeat(np.arange(count**2), sample.ravel()), count)
            estimates = from_sample(areas, *pairs, np.ones(size), np.arange(size))
            values, errors = map(np.append, estimates.areas(), estimates.overall_accuracy())
            hits.append(abs(values - true) <= Z95 * errors)
            warned.append(np.append(estimates.unseen() > errors[:-1], False))
        found[size] = dict(zip([*names, "accuracy"], np.mean(hits, 0).round(3).tolist(), strict=True))
        found[size]["least_held_or_warned"] = round(float(np.logical_or(hits, warned).mean(0).min()), 3)
    record("landcover", f"coverage_{case.name}", found)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["accuracy", "memory", "coverage"])
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", nargs="+", help="the names of some cases")
    parser.add_argument("--keep", type=Path, help="a folder to leave the runs and maps in")
    options = parser.parse_args()
    cases = [case for case in sorted(options.cases.iterdir()) if case.name in (options.only or [case.name])]
    dense = [case for case in cases if (classes_of(case / "test.tif")[0] != 255).mean() > 0.3]
    with tempfile.TemporaryDirectory() as scratch:
        work = options.keep or Path(scratch)
        if options.part == "accuracy":
            accuracy(cases, work)
        elif options.part == "memory":
            memory(dense[0], work)
        else:
            for case in dense:
                coverage(case, work)


if __name__ == "__main__":
    main()
