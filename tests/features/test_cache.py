import io
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import TINY_MODEL

from scenewise import SceneDataModule
from scenewise.corruptions.suites import Corruption
from scenewise.features import store as table
from scenewise.features.cache import FeatureCache
from scenewise.features.deep.backbone import Backbone
from scenewise.models import DSFATN, Frozen


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCENEWISE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def passes(monkeypatch):
    """The number of scenes in each backbone pass."""
    sizes, forward = [], Backbone.forward
    monkeypatch.setattr(Backbone, "forward", lambda s, x, v: sizes.append(len(x)) or forward(s, x, v))
    return sizes


def features(kind, root, seed=0, **changes):
    scene_set = SceneDataModule(root).scene_set
    torch.manual_seed(seed)
    model = kind(**TINY_MODEL | changes)
    model.bind(scene_set.classes, scene_set.spec)
    return model.features(scene_set.scenes).tensor()


def test_the_key_is_content_weights_and_preprocessing(own_scenes, scenes, passes):
    def cost(*arguments, **changes):
        passes.clear()
        features(*arguments, **changes)
        return sum(passes)

    assert cost(DSFATN, scenes) == 24
    assert cost(DSFATN, own_scenes, hidden=7) == cost(Frozen, scenes, head="linear") == 0
    assert cost(Frozen, scenes, seed=1) == cost(Frozen, scenes, image_size=32) == 24
    assert cost(Frozen, scenes, repair=False) == cost(Frozen, scenes, precision="bfloat16") == 24
    (own_scenes / "forest" / "0.png").write_bytes((scenes / "forest" / "1.png").read_bytes())
    assert features(Frozen, own_scenes)[0].equal(features(Frozen, scenes)[1])


def test_noisy_features_do_not_depend_on_the_batch(scenes, monkeypatch):
    monkeypatch.setenv("SCENEWISE_CACHE_GB", "0")
    scene_set, model, noise = (
        SceneDataModule(scenes).scene_set,
        Frozen(**TINY_MODEL),
        Corruption("occlusion", 3),
    )
    model.bind(scene_set.classes, scene_set.spec)
    together = model.features(scene_set.scenes, noise)[13]
    torch.testing.assert_close(model.features(scene_set.scenes[13:14], noise)[0], together, atol=2e-3, rtol=0)


def test_damaged_entries_are_recomputed(scenes, folder, passes):
    expected = features(Frozen, scenes)
    cut, flipped, emptied = list(folder.rglob("*.features"))[:3]
    cut.write_bytes(cut.read_bytes()[:-9])
    flipped.write_bytes(flipped.read_bytes()[:-2] + b"\x12\x34")
    emptied.write_bytes(b"")
    passes.clear()
    torch.testing.assert_close(features(Frozen, scenes), expected, atol=2e-3, rtol=0)
    assert sum(passes) == 3


def test_the_limit_drops_what_was_unused_longest_and_nothing_foreign(folder, monkeypatch):
    cache = FeatureCache()
    for number in range(10):
        cache.put(f"key{number}", torch.zeros(1000))
        os.utime(cache._path(f"key{number}"), (number, number))
    (folder / "features" / "mine.txt").write_text("x" * 99_999)
    monkeypatch.setenv("SCENEWISE_CACHE_GB", str(13_000 / 1e9))
    cache = FeatureCache()
    cache.get("key0")
    cache.put("new", torch.zeros(1000))
    assert {path.stem for path in folder.rglob("*.*")} == {"key0", "key9", "new", "mine"}


def test_writers_can_share_an_entry():
    def work(_):
        cache = FeatureCache()
        for _ in range(30):
            cache.put("same", torch.ones(20_000))
        return cache.get("same").sum()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [20_000] * 4


def test_a_cache_that_cannot_be_written_costs_only_time(scenes, folder, capsys):
    folder.write_text("in the way")
    assert len(features(Frozen, scenes)) == 24
    assert "without caching" in capsys.readouterr().err


@pytest.mark.parametrize("limit", [0, 10**9])
def test_tables_in_memory_and_on_disk(monkeypatch, limit):
    monkeypatch.setattr(table, "_IN_MEMORY_BYTES", limit)
    rows, filled = torch.rand(7, 2, 3).half(), table.FeatureStore(7)
    for index in (6, 0, 3, 1, 5, 2, 4):
        filled[index] = rows[index]
    assert torch.equal(torch.cat(list(filled.batches(3))), rows.float())


@pytest.mark.parametrize(
    "value", [torch.rand(10, 3).half().T, torch.tensor([True, False]), torch.tensor(2.5)]
)
def test_an_entry_is_an_npy_file_that_is_read_without_pythons_parser(folder, monkeypatch, value):
    cache = FeatureCache()
    cache.put("key", value)
    stored = np.load(io.BytesIO(Path(cache._path("key")).read_bytes()[4:]))
    monkeypatch.delattr("ast.parse")
    found = cache.get("key")
    monkeypatch.undo()
    assert found.dtype == value.dtype and torch.equal(found, value) and np.array_equal(stored, value)
