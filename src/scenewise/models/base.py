"""What every method is: a scene classifier."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from lightning import LightningModule
from torch import Tensor
from torch.utils.data import Dataset

from scenewise.corruptions.repair import repair
from scenewise.corruptions.suites import NO_NOISE, Corruption
from scenewise.data.datasets import UnreadScenes
from scenewise.data.guard import check_imagery, look_at
from scenewise.data.module import SceneDataModule
from scenewise.data.names import match_classes
from scenewise.data.reading import as_raster
from scenewise.data.resizing import resize
from scenewise.data.scenes import Scene, SceneSet
from scenewise.data.spec import InputSpec, Pixels
from scenewise.data.survey import survey
from scenewise.features.extraction import Extractor, batch_size, read_batches, tabulate
from scenewise.features.table import FeatureTable
from scenewise.models import record
from scenewise.models.batches import FeatureDataset
from scenewise.models.calibration import fit_temperature
from scenewise.models.kinds import is_ours, name_of, overrides
from scenewise.support.errors import InputError, require
from scenewise.support.limits import MAX_IMAGE_SIZE
from scenewise.support.parallel import share_state, world
from scenewise.support.seeds import fingerprint
from scenewise.support.state import Fitted


class Prediction(NamedTuple):
    """A scene's class, and the model's probability for it."""

    label: str
    confidence: float


class SceneClassifier(Fitted, LightningModule):
    """A model that carries its class names and its input recipe.

    A method calls ``save_hyperparameters()`` and writes `build`, `extract` and `score`. Images are
    N × C × H × W floats in 0–1, and masks N × 1 × H × W, true on real pixels.

    Args:
        image_size: The side that scenes are resized to.
        repair: Refill impulse pixels and mask blank areas first.
    """

    temperature: Tensor
    needs_validation = True  # whether training selects anything, such as an epoch, on validation scenes
    embeds_untrained = False  # whether `embed` works straight after `bind`, as on a frozen backbone

    def __init__(self, image_size: int = 224, repair: bool = True) -> None:
        super().__init__()
        require(8 <= image_size <= MAX_IMAGE_SIZE, f"--model.image_size must be 8 to {MAX_IMAGE_SIZE}")
        self.image_size, self.repair = image_size, repair
        self.classes: list[str] = []
        self.spec = InputSpec()
        self.scene_set: SceneSet | None = None  # what it was trained and tested on
        self.run_settings: dict[str, Any] = {}  # the command line's, to resume with
        self.register_buffer("temperature", torch.ones(()))
        self._seen: list[tuple[Tensor, Tensor, Tensor]] = []

    # What a method writes.

    def build(self, pretrained: bool) -> None:
        """Make the sub-modules for `classes` and `spec`. Fetch nothing unless ``pretrained``."""

    def extract(self, images: Tensor, valid: Tensor) -> Tensor:
        """Prepared images → N × … features."""
        raise NotImplementedError

    def score(self, features: Tensor) -> Tensor:
        """Features → N × classes scores, before calibration."""
        raise NotImplementedError

    def solve(self, train: Sequence[Scene], val: Sequence[Scene]) -> None:
        """Fit all that needs no gradient steps, before any are taken. ``val`` may be empty."""

    def feature_maps(self, images: Tensor, valid: Tensor) -> list[Tensor] | None:
        """Where `extract` starts with convolutions, their maps for an image of any size, else None."""
        return None

    def extract_from(self, maps: Sequence[Tensor], images: Tensor, valid: Tensor) -> Tensor:
        """The rest of `extract`, given `feature_maps`. `map` cuts its windows from a large block's."""
        raise NotImplementedError

    @property
    def exportable(self) -> bool:
        """Whether `forward` is tensor operations throughout, with no branch on their values."""
        return False

    def summarise(self, features: Tensor) -> Tensor:
        """Features → N × D, for a method whose features are more than one vector a scene."""
        return features.flatten(1)

    def feature_key(self) -> str | None:
        """Names all that `extract` depends on, for the cache; None where it changes in training."""
        return None

    def noise_seen(self) -> list[str]:
        """The kinds of noise that it trains on."""
        return []

    def attention(self, images: Tensor, valid: Tensor) -> tuple[Tensor, Tensor] | None:
        """For the report: N × h × w saliency in 0–1 and N × P × 4 boxes, where a method has them."""
        return None

    # What follows from that, for tensors.

    def bind(self, classes: Sequence[str], spec: InputSpec, pretrained: bool = True) -> None:
        """Take on a set's class names and input recipe."""
        self.classes, self.spec = list(classes), spec
        self.build(pretrained)

    def prepare(self, images: Tensor, valid: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Repair at the scenes' own size, where an impulse is still one pixel, then resize."""
        if images.ndim != 4 or images.shape[1] != self.spec.channels or not images.is_floating_point():
            raise InputError(
                f"expected floats in 0–1 of N × {self.spec.channels} × H × W, got {images.dtype} of "
                f"{tuple(images.shape)}; `classify` takes raw arrays"
            )
        images = images.float()
        everywhere = torch.ones_like(images[:, :1], dtype=torch.bool)
        valid = (
            everywhere
            if valid is None
            else everywhere & (valid[:, None] if valid.ndim == 3 else valid).bool()
        )
        images = torch.where(valid, images, 0)
        if self.repair:
            images, valid = repair(images, valid)
        return resize(images, valid, (self.image_size, self.image_size))

    def embed(self, images: Tensor, valid: Tensor | None = None) -> Tensor:
        """One feature vector a scene, N × D."""
        return self.summarise(self.extract(*self.prepare(images, valid)).float())

    def forward(self, images: Tensor, valid: Tensor | None = None) -> Tensor:
        """Class scores, N × classes. Their softmax is the calibrated probability."""
        return self.score(self.extract(*self.prepare(images, valid)).float()) / self.temperature

    def classify(self, scenes: Any) -> list[Prediction]:
        """Label paths, Pillow images or arrays of raw values: one, or several of any sizes."""
        single = (
            isinstance(scenes, str | Path) or hasattr(scenes, "getbands") or getattr(scenes, "ndim", 4) < 4
        )
        sources = [scenes] if single else list(scenes)
        size, results, looks = batch_size(self.spec, self.device), [], []
        with self.evaluating():
            for start in range(0, len(sources), size):
                batch = enumerate(sources[start : start + size], start)
                rasters = [as_raster(source, f"scene {at}", self.spec.channels) for at, source in batch]
                found = [self.spec.conversion(raster) for raster in rasters]
                looks += [look_at(raster, self.spec, one) for raster, one in zip(rasters, found, strict=True)]
                pixels = [convert(raster) for raster, convert in zip(rasters, found, strict=True)]
                scores = self.score(self.extract(*self.stack(pixels)).float()) / self.temperature
                confidences, winners = (column.tolist() for column in scores.softmax(1).max(1))
                results += [Prediction(self.classes[w], c) for w, c in zip(winners, confidences, strict=True)]
        check_imagery(looks, self.spec)
        return results

    # What follows from that, for scenes on disk.

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """Evaluation mode without gradients, then back as it was."""
        modes = {module: module.training for module in self.modules()}
        try:
            with torch.no_grad():
                self.eval()
                yield
        finally:
            for module, mode in modes.items():
                module.training = mode

    def stack(self, pixels: Sequence[Pixels]) -> tuple[Tensor, Tensor]:
        """Scenes of any sizes as one prepared batch on the model's device."""
        parts = [
            self.prepare(image[None].to(self.device), valid[None].to(self.device)) for image, valid in pixels
        ]
        return torch.cat([images for images, _ in parts]), torch.cat([valid for _, valid in parts])

    def prepared(self, scenes: Sequence[Scene]) -> Iterator[tuple[Tensor, Tensor]]:
        """The scenes as a stream of prepared batches."""
        return map(self.stack, read_batches(scenes, self.spec, batch_size(self.spec, self.device)))

    def cache_key(self, feature_key: str | None) -> str | None:
        """A feature key joined with what `prepare` depends on."""
        if not is_ours(type(self)) and not overrides(self, "feature_key"):
            return None  # an inherited key cannot know what a user's class has changed
        owner = "" if is_ours(type(self)) else name_of(type(self))
        return feature_key and fingerprint(feature_key, self.image_size, self.repair, owner)

    def extractor(self) -> Extractor:
        """`extract`, with its name in the cache."""
        return Extractor(
            self.cache_key(self.feature_key()), lambda given, _: self.extract(*self.stack(given))
        )

    def features(
        self, scenes: Sequence[Scene], noise: Corruption = NO_NOISE, extractor: Extractor | None = None
    ) -> FeatureTable:
        """The features of surveyed scenes or of their noisy copies, from the cache where it has them."""
        with self.evaluating():
            size = batch_size(self.spec, self.device)
            return tabulate(scenes, self.spec, extractor or self.extractor(), size, noise)

    def probabilities(self, features: FeatureTable) -> Tensor:
        """N × classes, on the CPU."""
        with self.evaluating():
            scores = [self.score(batch.to(self.device)) / self.temperature for batch in features.batches()]
            return torch.cat(scores).float().softmax(1).cpu()

    def embeddings(self, features: FeatureTable) -> Tensor:
        """N × D, on the CPU."""
        with self.evaluating():
            return torch.cat(
                [self.summarise(batch.to(self.device)).cpu().clone() for batch in features.batches()]
            )

    def labels(self, scenes: Sequence[Scene]) -> Tensor:
        """The class index of each scene."""
        index = {name: number for number, name in enumerate(self.classes)}
        return torch.tensor([index[scene.label] for scene in scenes], dtype=torch.long)

    # Lightning's hooks.

    @property
    def _data(self) -> SceneDataModule:
        data = vars(self.trainer).get("datamodule")
        if not isinstance(data, SceneDataModule):
            raise InputError("pass a scenewise.SceneDataModule to Trainer.fit, as its datamodule")
        return data

    def _take_on(self, scene_set: SceneSet, pretrained: bool) -> None:
        if (self.classes, self.spec) != (scene_set.classes, scene_set.spec):
            self.bind(scene_set.classes, scene_set.spec, pretrained)
        self.scene_set = scene_set

    def setup(self, stage: str) -> None:
        """Before training, take the classes and the input recipe from the DataModule."""
        if stage == "fit":
            self._take_on(self._data.scene_set, pretrained=True)
            share_state(self)  # random weights differ among processes that have no common seed
        self._resumed = False
        self.to(self.trainer.strategy.root_device)  # Lightning moves it later, but features are needed now
        self._serve(stage)

    def _serve(self, stage: str) -> None:
        """Tell the DataModule what its loaders are to give."""
        if stage == "fit":
            self._data.served["train"] = self.dataset(self._data.scene_set.part("train"), "train")
        elif self.classes and isinstance(data := vars(self.trainer).get("datamodule"), SceneDataModule):
            split = "val" if stage == "validate" else "test"
            scenes = match_classes(data.scene_set.part(split), self.classes)
            same = data.scene_set.spec == self.spec
            data.served[split] = scenes if same else survey(scenes, self.spec).usable(data.skip_unreadable)

    def training_scenes(self) -> list[Scene]:
        """The scenes that `solve` is given."""
        return self._data.scene_set.part("train")

    def on_fit_start(self) -> None:
        val = self._data.scene_set.part("val")
        if not self._resumed:
            with self.evaluating():
                self.solve(self.training_scenes(), val)
            share_state(self)
        self._data.served["val"] = self.dataset(val, "val")

    def load_state_dict(
        self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False
    ) -> Any:
        # Under ddp_spawn and ddp_notebook, this is all that the caller's model hears of the training.
        launcher = self._trainer and self.trainer.state.fn == "fit" and self.trainer.strategy.launcher
        if launcher and not strict and world()[1] == 1:
            self._take_on(self._data.scene_set, pretrained=False)
        return super().load_state_dict(state_dict, strict, assign)

    def dataset(self, scenes: Sequence[Scene], split: str) -> Dataset[Any]:
        """What the DataModule's loader serves for a split in training."""
        return FeatureDataset(self.features(scenes), self.labels(scenes).tolist())

    def batch_scores(self, batch: Any) -> tuple[Tensor, Tensor]:
        """Uncalibrated scores, and the labels, of a batch at any stage from unread scenes to features."""
        if isinstance(batch, UnreadScenes):
            features, labels = self.features(batch.scenes).tensor(), self.labels(batch.scenes)
            return self.score(features.to(self.device)).float(), labels.to(self.device)
        if "features" in batch:
            return self.score(batch["features"]).float(), batch["label"]
        prepared = self.stack(batch["pixels"]) if "pixels" in batch else (batch["image"], batch["valid"])
        return self.score(self.extract(*prepared).float()).float(), batch["label"]

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        scores, labels = self.batch_scores(batch)
        noisy = batch["noisy"] if isinstance(batch, dict) and "noisy" in batch else labels < 0
        self._seen.append((scores, labels, noisy))

    def test_step(self, batch: Any, batch_idx: int) -> None:
        self.validation_step(batch, batch_idx)

    def predict_step(self, batch: Any, batch_idx: int) -> Tensor:
        return (self.batch_scores(batch)[0] / self.temperature).softmax(1)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val", calibrate=self.trainer.state.fn == "fit" and not self.trainer.sanity_checking)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test", calibrate=False)

    def _log_scores(self, split: str, calibrate: bool) -> None:
        """Every process has scored every scene, so nothing is reduced among them."""
        if not self._seen:
            return
        scores, labels, noisy = (torch.cat(column) for column in zip(*self._seen, strict=True))
        self._seen.clear()
        if calibrate:
            self.temperature.fill_(
                self.trainer.strategy.broadcast(fit_temperature(scores[~noisy], labels[~noisy]))
            )
        right = (scores.argmax(1) == labels).float()
        loss = F.cross_entropy(scores / self.temperature, labels)
        self.log(f"{split}/loss", loss)
        self.log(f"{split}_loss", loss, logger=False)  # the name that most callbacks are told to monitor
        self.log(f"{split}/accuracy", right[~noisy].mean(), prog_bar=True)
        if noisy.any():
            self.log(f"{split}/noisy_accuracy", right[noisy].mean())

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[record.KEY] = {
            "format": record.FORMAT,
            "model": name_of(type(self)),
            "classes": self.classes,
            "input": self.spec.to_dict(),
            "scenes": record.pack_scenes(self.scene_set),
            "run": self.run_settings,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = record.read_record(checkpoint)
        spec = InputSpec.from_dict(saved["input"])
        if self._trainer and self.trainer.state.fn == "fit" and self.scene_set:
            record.check_resumable(record.unpack_scenes(saved["scenes"], spec), self.scene_set)
            self._resumed = True
            if spec != self.spec:  # the run goes on under the rule for values that it began with
                self.spec, self.scene_set = spec, replace(self.scene_set, spec=spec)
                self._data.scene_set = self.scene_set
                self._serve("fit")
            return
        # Lightning may be in inference mode here, and modules built in it could never be trained.
        with torch.inference_mode(False):
            if (self.classes, self.spec) != (saved["classes"], spec):
                self.bind(saved["classes"], spec, pretrained=False)
        self.scene_set, self.run_settings = record.unpack_scenes(saved["scenes"], spec), saved["run"]
        if self._trainer and self.trainer.state.fn in ("validate", "test", "predict"):
            self._serve(self.trainer.state.fn)
