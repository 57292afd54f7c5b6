"""The usual linear probe: timm's ResNet-50 in float32 at 224 pixels, and scikit-learn's logistic regression.

    python benchmarks/peers/resnet_probe.py CLASS_FOLDERS

Prints as JSON the accuracy on a stratified 20%, and the scenes a second of decoding and the network.
"""

import argparse
import json
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import timm
import torch
from PIL import Image
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from torchvision import transforms

BATCH = 8  # on a CPU this is faster than the customary 32 or 64


def network() -> torch.nn.Module:
    return timm.create_model("resnet50.a1_in1k", pretrained=True, num_classes=0).eval()


@torch.inference_mode()
def describe(model: torch.nn.Module, files: Sequence[Path]) -> np.ndarray:
    """The mean of the last layer, a row a file."""
    normalise = transforms.Normalize(model.pretrained_cfg["mean"], model.pretrained_cfg["std"])
    prepare = transforms.Compose([transforms.Resize((224, 224)), transforms.ToTensor(), normalise])
    rows = []
    for start in range(0, len(files), BATCH):
        images = [prepare(Image.open(file).convert("RGB")) for file in files[start : start + BATCH]]
        rows.append(model(torch.stack(images)).numpy())
    return np.concatenate(rows)


def classifier() -> Pipeline:
    return make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("root", type=Path, help="a folder of class folders")
    files = sorted(file for file in parser.parse_args().root.glob("*/*") if file.is_file())
    classes, model = [file.parent.name for file in files], network()
    start = time.perf_counter()
    features = describe(model, files)
    rate = len(files) / (time.perf_counter() - start)
    train, test, taught, truth = train_test_split(
        features, classes, test_size=0.2, stratify=classes, random_state=0
    )
    accuracy = classifier().fit(train, taught).score(test, truth)
    print(json.dumps({"accuracy": accuracy, "scenes_a_second": round(rate, 1)}))


if __name__ == "__main__":
    main()
