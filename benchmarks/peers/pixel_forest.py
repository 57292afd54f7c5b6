"""A random forest a pixel, as Orfeo ToolBox, SCP and Earth Engine use. `texture` adds ilastik-like filters.

python benchmarks/peers/pixel_forest.py CASE bands|texture OUT.npy

It imports nothing of scenewise. It prints its seconds, start-up aside, and saves the class of every pixel.
"""

import sys
import time
from pathlib import Path

import numpy as np
import rasterio
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier


def read_imagery(case: Path) -> tuple[np.ndarray, np.ndarray]:
    """H × W × bands, zero on no-data, and H × W, true on real pixels."""
    layers = []
    for path in sorted((case / "imagery").iterdir()):
        with rasterio.open(path) as file:
            layers.extend(file.read(masked=True).astype(np.float32).filled(np.nan))
    values = np.dstack(layers)
    valid = np.isfinite(values).all(2)
    return np.where(valid[..., None], values, 0), valid


if __name__ == "__main__":
    case, kind, out = Path(sys.argv[1]), sys.argv[2], sys.argv[3]
    wall, cpu = time.perf_counter(), time.process_time()
    features, valid = read_imagery(case)
    if kind == "texture":
        filters = multiscale_basic_features(features, sigma_min=1, sigma_max=8, channel_axis=-1)
        features = np.concatenate([features, filters], 2)
    with rasterio.open(case / "train.tif") as file:
        labels = file.read(1)
    known = valid & (labels != 255)
    forest = RandomForestClassifier(100, n_jobs=-1, random_state=0).fit(features[known], labels[known])
    np.save(out, forest.predict(features.reshape(labels.size, -1)).reshape(labels.shape))
    print(time.perf_counter() - wall, time.process_time() - cpu)
