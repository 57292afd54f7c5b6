"""The bag of words that one would put together from OpenCV and scikit-learn, to time ours against.

    python benchmarks/peers/opencv_words.py CLASS_FOLDERS

Upright SIFT on 16-pixel patches every 8 pixels, 1,000 words from mini-batch k-means on an eighth of the
training descriptors, and an intersection-kernel SVM with C = 10. Prints the accuracy on 20% as JSON.
"""

import argparse
import json
from pathlib import Path

import cv2
import numpy as np
from sklearn.cluster import MiniBatchKMeans
from sklearn.metrics.pairwise import manhattan_distances
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.svm import SVC

WORDS = 1000


def describe(files: list[Path], patch: int = 16, step: int = 8) -> list[np.ndarray]:
    """Each file's descriptors. A keypoint of size s has four cells of 1.5 s a side."""
    sift, grids, described = cv2.SIFT_create(), {}, []
    for file in files:
        image = cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)
        if image.shape not in grids:
            corners = np.ndindex(*((side - patch) // step + 1 for side in image.shape))
            centres = np.array(list(corners)) * step + patch / 2
            grids[image.shape] = [cv2.KeyPoint(x, y, size=patch / 6, angle=0) for y, x in centres]
        described.append(sift.compute(image, grids[image.shape])[1])
    return described


def accuracy(root: Path) -> float:
    """Train on a stratified 80% of the scenes, and score the rest."""
    files = sorted(file for file in root.glob("*/*") if file.is_file())
    classes = np.array([file.parent.name for file in files])
    train, test = next(StratifiedShuffleSplit(1, test_size=0.2, random_state=0).split(files, classes))
    described = describe(files)
    kmeans = MiniBatchKMeans(WORDS, batch_size=4096, n_init=1, random_state=0)
    kmeans.fit(np.vstack([described[scene][::8] for scene in train]))
    bags = np.array([np.bincount(kmeans.predict(points), minlength=WORDS) for points in described], float)
    bags /= bags.sum(1, keepdims=True)
    kernel = 1 - manhattan_distances(bags, bags[train]) / 2  # the intersection of histograms that sum to 1
    return (
        SVC(C=10, kernel="precomputed").fit(kernel[train], classes[train]).score(kernel[test], classes[test])
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("root", type=Path, help="a folder of class folders")
    print(json.dumps({"accuracy": accuracy(parser.parse_args().root)}))
