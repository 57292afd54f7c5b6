"""The LightningDataModule."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from scenewise.data.datasets import PixelDataset, whole_loader
from scenewise.data.folders import list_classes
from scenewise.data.manifests import list_manifest, manifest_root
from scenewise.data.names import apply_class_map, merge_spellings
from scenewise.data.resizing import resize
from scenewise.data.scenes import Listing, Scene, SceneSet, class_names
from scenewise.data.spec import check_options
from scenewise.data.splits import assign_splits
from scenewise.data.survey import check_fit, fit_spec, label_conflicts, survey
from scenewise.support.console import notice
from scenewise.support.errors import InputError, listing, require
from scenewise.support.limits import MAX_CLASSES

_SIZE_WITHOUT_A_MODEL = (224, 224)


class SceneDataModule(LightningDataModule):
    """Labelled scenes, from class folders or a CSV manifest, in seeded and stratified splits.

    Args:
        root: A folder of class folders, or a CSV manifest.
        manifest: A CSV manifest whose paths start from ``root``.
        class_map: A CSV file with the columns from and to. Classes that it does not list are left out.
        val_share: The share of each class kept for validation, unless the set has its own.
        test_share: The share of each class kept for testing, unless the set has its own.
        seed: Seeds the split. By default it is the seed of ``seed_everything``, or 0.
        bands: The bands to use, in order, counted from 1, such as [4,3,2].
        value_range: The raw values that become 0 and 1, such as [0,10000].
        resolution: Metres a pixel, for scenes that are not georeferenced.
        skip_unreadable: Leave out the files that cannot be read, where they would stop the run.
        batch_size: Scenes a training step.
        num_workers: Processes that read scenes for models that train on pixels.
    """

    def __init__(
        self,
        root: str | Path | None = None,
        manifest: str | Path | None = None,
        class_map: str | Path | None = None,
        val_share: float = 0.1,
        test_share: float = 0.2,
        seed: int | None = None,
        bands: list[int] | None = None,
        value_range: list[float] | None = None,
        resolution: float | None = None,
        skip_unreadable: bool = False,
        batch_size: int = 32,
        num_workers: int = 0,
    ) -> None:
        super().__init__()
        require(
            min(val_share, test_share) >= 0 and val_share + test_share < 1,
            "--data.val_share and --data.test_share must be 0 or more, and add up to less than 1",
        )
        require(batch_size >= 1, "--data.batch_size must be 1 or more")
        require(num_workers >= 0, "--data.num_workers must be 0 or more")
        require(seed is None or 0 <= seed < 2**32, "--data.seed must be between 0 and 4294967295")
        require(resolution is None or resolution > 0, "--data.resolution must be above 0")
        check_options(bands, value_range)
        self.root, self.manifest, self.class_map = (
            Path(path).expanduser() if path else None for path in (root, manifest, class_map)
        )
        if self.manifest is None and self.root and self.root.is_file():
            self.root, self.manifest = None, self.root
        if self.manifest and self.root is None:
            self.root = manifest_root(self.manifest)
        self.val_share, self.test_share = val_share, test_share
        self.seed = int(os.environ.get("PL_GLOBAL_SEED", 0)) if seed is None else seed
        self.bands, self.value_range, self.resolution = bands, value_range, resolution
        self.skip_unreadable, self.batch_size, self.num_workers = skip_unreadable, batch_size, num_workers
        self._scene_set: SceneSet | None = None

    @property
    def scene_set(self) -> SceneSet:
        """The scenes in their splits, read on first use."""
        if self._scene_set is None:
            self._scene_set = self.divide(self.survey(), self.val_share, self.test_share, self.seed)
        return self._scene_set

    @scene_set.setter
    def scene_set(self, scene_set: SceneSet) -> None:
        self._scene_set = scene_set

    @property
    def classes(self) -> list[str]:
        """The class names, sorted."""
        return self.scene_set.classes

    def listing(self) -> Listing:
        """The labelled files, under their final class names. No pixel is read."""
        if self.root is None:
            raise InputError("no data given; name a folder of class folders or a manifest with --data.root")
        found = list_manifest(self.manifest, self.root) if self.manifest else list_classes(self.root)
        if self.class_map:
            found = apply_class_map(found, self.class_map)
        if stray := [name for name, why in found.skipped if why.startswith("is an image")]:
            notice(f"{len(stray)} images are in no class and are left out, such as {stray[0]}")
        return Listing(found.root, merge_spellings(found.scenes), found.skipped)

    def survey(self) -> list[Scene]:
        """The scenes that can be trained on, each read once."""
        scenes = self.listing().scenes
        self._check_classes(scenes)
        scenes = survey(scenes).usable(self.skip_unreadable)
        if conflicts := label_conflicts(scenes):
            notice(listing("these scenes are identical but have different labels:", conflicts))
        return scenes

    def divide(self, scenes: Sequence[Scene], val_share: float, test_share: float, seed: int) -> SceneSet:
        """Split surveyed scenes, and fit the input recipe on the training ones."""
        scenes = assign_splits(scenes, val_share, test_share, seed)
        train = [scene for scene in scenes if scene.split == "train"]
        spec = fit_spec(train, self.bands, self.value_range, self.resolution)
        scenes = check_fit(scenes, spec).usable(self.skip_unreadable)
        self._check_classes([scene for scene in scenes if scene.split == "train"])
        if untrained := set(class_names(scenes)) - set(class_names(train)):
            notice(
                f"these classes have no training scenes and cannot be learnt: {', '.join(sorted(untrained))}"
            )
        return SceneSet((self.root or Path()).absolute(), scenes, spec)

    def _check_classes(self, scenes: Sequence[Scene]) -> None:
        names, source = class_names(scenes), self.manifest or self.root
        require(len(names) > 1, f"{source}: has only one class to train on, '{names[0]}'; two are needed")
        require(
            len(names) <= MAX_CLASSES, f"{source}: has {len(names):,} classes; the limit is {MAX_CLASSES:,}"
        )

    def setup(self, stage: str) -> None:
        """Read and split the scenes."""
        _ = self.scene_set

    def train_dataloader(self) -> DataLoader[Any]:
        """Shuffled training batches."""
        return self._loader("train")

    def val_dataloader(self) -> DataLoader[Any] | list[DataLoader[Any]]:
        """Validation batches; no loader where nothing was kept for validation."""
        return self._loader("val") if self.scene_set.part("val") else []

    def test_dataloader(self) -> DataLoader[Any]:
        """Test batches."""
        return self._loader("test")

    def predict_dataloader(self) -> DataLoader[Any]:
        """The test scenes again, in order."""
        return self._loader("test")

    def _loader(self, split: str) -> DataLoader[Any]:
        dataset = self._dataset(self.scene_set.part(split), split)
        workers = self.num_workers if isinstance(dataset, PixelDataset) else 0
        if split == "train":
            return DataLoader(dataset, batch_size=self.batch_size, shuffle=True, num_workers=workers)
        return whole_loader(dataset, self.batch_size, workers)

    def _dataset(self, scenes: list[Scene], split: str) -> Dataset[Any]:
        """What the model in training asks for, such as cached features; pixels for any other use."""
        ask = getattr(self.trainer and self.trainer.lightning_module, "dataset", None)
        if callable(ask):
            dataset: Dataset[Any] = ask(scenes, split)
            return dataset
        index = {name: number for number, name in enumerate(self.classes)}
        labels = [index[scene.label] for scene in scenes]
        return PixelDataset(scenes, labels, self.scene_set.spec, partial(resize, size=_SIZE_WITHOUT_A_MODEL))
