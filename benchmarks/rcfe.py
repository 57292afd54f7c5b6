"""RCFE on one split: accuracy, turned scenes, the cost of HOG, the ablations, and TorchGeo's time.

    python benchmarks/rcfe.py CLASS_FOLDERS --work runs/benchmarks

Both sides of every ratio get the same threads and precision, and are timed in CPU seconds as well.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import lightning
import torch
from common import record
from runs import fit_once
from torch.utils.data import DataLoader

import scenewise
from scenewise.corruptions.suites import LEVELS, Corruption
from scenewise.models.base import SceneClassifier
from scenewise.models.base.running import class_probabilities, prepare_batch
from scenewise.support.precision import choose_dtype

PARTS = ("main", "hog_share", "ablations", "torchgeo")


def trained(options: argparse.Namespace, recipe: str, size: int | None = None) -> dict:
    """Fit a recipe, and score its test scenes upright and turned."""
    run = options.work / (f"{recipe}@{size}" if size else recipe)
    metrics = fit_once(
        run, "--config", recipe, "--data.root", options.data, *[f"--model.image_size={size}"] * bool(size)
    )
    model = scenewise.load(run / "best.ckpt")
    scenes, turned = model.scene_set.part("test"), {}
    for noise in (Corruption("rotation", level) for level in LEVELS):
        right = class_probabilities(model, model.features(scenes, noise)).argmax(1) == model.labels(scenes)
        turned[noise.setting] = round(100 * float(right.float().mean()), 2)
    accuracy = {"accuracy": round(100 * metrics["accuracy"], 2), "n": metrics["n"]}
    return {"image_size": model.image_size, **accuracy, "turned": turned, **metrics["cost"]}


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def hog_share(model: SceneClassifier) -> dict:
    """HOG against the forward pass, backward pass and update that it is part of, at each stage's size."""
    optimizer, result = torch.optim.AdamW(model.train().parameters(), 0, fused=True), {}
    images, valid = prepare_batch(
        model, [scene.read(model.spec) for scene in model.scene_set.part("train")[:16]]
    )
    for side in sorted({round(scale * model.image_size) for scale in model.scales}):
        batch = images[..., :side, :side].contiguous(), valid[..., :side, :side].contiguous()

        def step(batch: tuple = batch) -> None:
            optimizer.zero_grad()
            model.probe(model.extract(*batch)).logsumexp(1).mean().backward()
            optimizer.step()

        result[f"{side} px"] = round(
            cpu_seconds(lambda batch=batch: model.hog(*batch)) / cpu_seconds(step), 3
        )
    return result


def torchgeo_time(model: SceneClassifier, epochs: float) -> dict:
    """TorchGeo's ResNet-18 task at 224 px, on decoded scenes: its steps alone, scaled to five epochs."""
    from torchgeo.trainers import ClassificationTask

    model.image_size = 224
    scenes = [scene for scene in model.scene_set.scenes if scene.split != "test"]
    images = torch.cat([batch for batch, _ in model.prepared(scenes)])
    rows = [
        {"image": image, "label": label} for image, label in zip(images, model.labels(scenes), strict=True)
    ]
    task = ClassificationTask(model="resnet18", weights=True, num_classes=len(model.classes))
    task.configure_optimizers = lambda: torch.optim.AdamW(task.parameters(), lr=1e-3)
    loader = DataLoader(rows, 32, shuffle=True)
    half = choose_dtype("auto", torch.device("cpu")) == torch.bfloat16
    steps, precision = round(epochs * len(loader)), "bf16-mixed" if half else "32-true"
    quiet = dict.fromkeys(
        ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False
    )
    trainer = lightning.Trainer(
        accelerator="cpu", precision=precision, max_steps=steps, limit_val_batches=0, **quiet
    )
    wall, cpu = time.perf_counter(), time.process_time()
    trainer.fit(task.to(memory_format=torch.channels_last), loader)
    return {
        "precision": precision,
        "epochs_run": epochs,
        "five_epochs_seconds": round((time.perf_counter() - wall) * 5 / epochs),
        "five_epochs_cpu_seconds": round((time.process_time() - cpu) * 5 / epochs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--ablation_size", type=int, help="a smaller image size for the ablations")
    parser.add_argument("--torchgeo_epochs", type=float, default=5)
    options = parser.parse_args()
    checkpoint = options.work / "rcfe" / "best.ckpt"
    if "main" in options.parts:
        record("rcfe", "rcfe", trained(options, "rcfe"))
    if "hog_share" in options.parts:
        record("rcfe", "hog_share", hog_share(scenewise.load(checkpoint)))
    if "torchgeo" in options.parts:
        record("rcfe", "torchgeo", torchgeo_time(scenewise.load(checkpoint), options.torchgeo_epochs))
    for recipe in ("rcfe", "rcfe_no_hog", "rcfe_one_scale") if "ablations" in options.parts else ():
        record("rcfe", f"ablation/{recipe}", trained(options, recipe, options.ablation_size))


if __name__ == "__main__":
    main()
