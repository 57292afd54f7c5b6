from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from scenewise import SceneDataModule
from scenewise.data.sets.scenes import Scene
from scenewise.data.sets.splits import assign_splits, folds
from scenewise.data.sets.survey import duplicates


def make(sizes):
    pairs = [(f"c{k}", number) for k, size in enumerate(sizes) for number in range(size)]
    return [Scene(Path(), f"{label}/{number}", label, digest=f"{label}/{number}") for label, number in pairs]


def counts(scenes, label):
    tally = Counter(scene.split for scene in scenes if scene.label == label)
    return tally["train"], tally["val"], tally["test"]


def test_shares_by_class_even_for_tiny_classes():
    scenes = assign_splits(make([100, 20, 4, 3, 2, 1]), 0.1, 0.2, seed=0)
    expected = [(70, 10, 20), (14, 2, 4), (2, 1, 1), (2, 0, 1), (1, 0, 1), (1, 0, 0)]
    assert [counts(scenes, f"c{k}") for k in range(6)] == expected


def test_the_seed_decides_and_the_validation_share_moves_no_test_scene():
    def tested(val_share, seed):
        return {s.name for s in assign_splits(make([50, 50]), val_share, 0.2, seed) if s.split == "test"}

    assert tested(0.1, 0) == tested(0.3, 0) != tested(0.1, 1)
    assert {scene.split for scene in assign_splits(make([5, 5]), 0, 0, 0)} == {"train"}


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 40), st.integers(0, 25)), min_size=4, max_size=60),
    st.integers(0, 9),
)
def test_groups_and_duplicates_are_never_parted_and_every_class_trains(rows, seed):
    scenes = [
        Scene(Path(), str(k), f"c{c}", "", f"g{g}" if g % 3 else "", f"d{d}")
        for k, (c, d, g) in enumerate(rows)
    ]
    result, sides = assign_splits(scenes, 0.2, 0.3, seed), defaultdict(set)
    for scene in result:
        sides[scene.digest].add(scene.split)
        sides[scene.group or scene.name].add(scene.split)
    assert all(len(side) == 1 for side in sides.values())
    assert {s.label for s in result if s.split == "train"} == {s.label for s in scenes}


def test_groups_larger_than_the_share_still_give_a_test_split():
    scenes = [replace(scene, group=f"{scene.label}{k % 2}") for k, scene in enumerate(make([20, 20]))]
    assert counts(assign_splits(scenes, 0.1, 0.2, 0), "c0") == (10, 0, 10)


def test_a_given_split_cannot_test_on_a_copy_of_a_training_scene():
    scenes = [replace(scene, split="train" if k % 2 else "test") for k, scene in enumerate(make([6, 6]))]
    scenes[0] = replace(scenes[0], digest=scenes[1].digest)
    assert [scene.split for scene in assign_splits(scenes, 0, 0.2, 0)][:3] == ["train", "train", "test"]


def test_folds_test_each_scene_once():
    scenes = make([20, 10, 2])
    scenes[1] = replace(scenes[1], digest=scenes[0].digest)
    rounds = folds(scenes, 5, 0)
    assert Counter(s.name for fold in rounds for s in fold if s.split == "test") == {
        s.name: 1 for s in scenes
    }
    assert all(fold[0].split == fold[1].split and counts(fold, "c1") == (8, 0, 2) for fold in rounds)


def test_real_duplicates_stay_together(real_data):
    copies = duplicates(SceneDataModule(real_data / "siri_whu").scene_set.scenes)
    assert len(copies) == 5
    assert all(len({scene.split for scene in same}) == 1 for same in copies)
