"""`map` with the ready model, on mosaics of its held-out UC Merced scenes. Writes results/map_speed.json.

python benchmarks/map_speed.py DATA [--keep FOLDER]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
import timm
import torch
from common import SCENEWISE, measure, record
from rasterio.windows import Window, subdivide

import scenewise
from scenewise.data.pixels.files.reading import read_raster
from scenewise.storage.checkpoint import READY_MODEL
from scenewise.support.precision import choose_dtype

TILE, FIELD = 256, 3  # scenes of one class lie in fields of 3 × 3
LARGE, TENTH = (9_000, 10_000), (2_846, 3_162)
BARE_WINDOWS = 480


def mosaic(path: Path, shape: tuple[int, int], data: Path) -> np.ndarray:
    """Write a tiled, compressed raster of held-out scenes, and return each tile's class."""
    model, rng = scenewise.load(READY_MODEL), np.random.default_rng(0)
    scenes: dict[str, list[np.ndarray]] = {name: [] for name in model.classes}
    for scene in model.scene_set.part("test"):
        if (values := read_raster(data / scene.name).values).shape[1:] == (TILE, TILE):
            scenes[scene.label].append(values)
    fields = rng.integers(len(scenes), size=[side // TILE // FIELD + 1 for side in shape])
    truth = fields.repeat(FIELD, 0).repeat(FIELD, 1).astype(np.uint8)
    place = {"crs": "EPSG:32611", "transform": rasterio.Affine(0.3048, 0, 5e5, 0, -0.3048, 4e6)}
    layout = {"height": shape[0], "width": shape[1], "count": 3, "dtype": "uint8", "tiled": True}
    with rasterio.open(path, "w", **place, **layout, compress="deflate", zlevel=1) as out:
        for window in subdivide(Window(0, 0, shape[1], shape[0]), TILE, TILE):
            choices = scenes[model.classes[truth[window.row_off // TILE, window.col_off // TILE]]]
            out.write(choices[rng.integers(len(choices))][:, : window.height, : window.width], window=window)
    return truth


def run(raster: Path, truth: np.ndarray, name: str, *options: object) -> tuple[dict[str, float], np.ndarray]:
    """The command's cost and its share of right pixels, and every eighth pixel of its map."""
    out = raster.with_name(f"{name}.tif")
    cost, _ = measure([*SCENEWISE, "map", "--input", raster, "--out", out, *options])
    with rasterio.open(out) as result:
        labels = result.read(1)[4::8, 4::8].copy()
    expected = truth.repeat(TILE // 8, 0).repeat(TILE // 8, 1)[: labels.shape[0], : labels.shape[1]]
    return cost | {"accuracy": round(float((labels == expected).mean()), 4)}, labels


def bare_pass(count: int, size: int = 8) -> dict[str, float]:
    """timm's ResNet-50, cut and typed as the recipes have it, on tensors that are already in memory."""
    dtype = choose_dtype("auto", torch.device("cpu"))
    network = timm.create_model("resnet50.a1_in1k", pretrained=True, features_only=True, out_indices=(2, 3))
    network = network.eval().to(dtype=dtype, memory_format=torch.channels_last)
    batch = torch.randn(size, 3, 224, 224).to(dtype, memory_format=torch.channels_last)
    with torch.inference_mode():
        network(batch)
        wall, cpu = time.perf_counter(), time.process_time()
        for start in range(0, count, size):
            network(batch[: count - start])
    return {
        "seconds": round(time.perf_counter() - wall, 1),
        "cpu_seconds": round(time.process_time() - cpu, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder to leave the rasters and maps in")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        large, tenth = (Path(options.keep or scratch, f"{name}.tif") for name in ("large", "tenth"))
        large_truth, tenth_truth = mosaic(large, LARGE, options.data), mosaic(tenth, TENTH, options.data)
        start_up, _ = measure([*SCENEWISE, "map", "--print_config"])
        whole, _ = run(large, large_truth, "whole")
        bare = bare_pass(BARE_WINDOWS)
        half, _ = run(large, large_truth, "half", "--stride", TILE // 2)
        small, _ = run(tenth, tenth_truth, "small")
        shared, shared_labels = run(tenth, tenth_truth, "shared", "--stride", TILE // 2)
        exact, exact_labels = run(tenth, tenth_truth, "exact", "--stride", TILE // 2, "--exact")
    clock, windows = "cpu_seconds", -(-LARGE[0] // TILE) * -(-LARGE[1] // TILE)
    seconds, bare_rate = whole[clock] - start_up[clock], BARE_WINDOWS / bare[clock]
    costs = {
        "start_up": start_up,
        f"bare_{BARE_WINDOWS}_windows": bare,
        "large": whole,
        "large_half_stride": half,
    }
    record(
        "map_speed",
        "costs",
        costs | {"tenth": small, "tenth_half_stride": shared, "tenth_half_stride_exact": exact},
    )
    ratios = {
        "raster_pixels_a_second_to_bare": LARGE[0] * LARGE[1] / seconds / (bare_rate * 224**2),
        "windows_a_second_to_bare": windows / seconds / bare_rate,
        "half_stride_time": (half[clock] - start_up[clock]) / seconds,
        "memory_to_tenth": whole["peak_gb"] / small["peak_gb"],
        "half_stride_memory_to_tenth": half["peak_gb"] / shared["peak_gb"],
        "shared_agrees_with_exact": float((shared_labels == exact_labels).mean()),
    }
    record("map_speed", "ratios", {name: round(value, 3) for name, value in ratios.items()})


if __name__ == "__main__":
    main()
