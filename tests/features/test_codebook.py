import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.cluster import KMeans

from scenewise.features.descriptors.dense import Grid
from scenewise.features.words.codebook import Codebook, kmeans, nearest
from scenewise.features.words.keypoints import select_keypoints
from scenewise.features.words.regions import PARTITIONS, pool_words, region_of
from scenewise.support.seeds import seeded


def error(points, centres):
    return (points - centres).square().sum(1).mean()


def test_kmeans_quantises_as_well_as_scikit_learn():
    points = torch.randn(2000, 6, generator=seeded(0))
    centres = kmeans(points, 30, seeded(1))
    reference = KMeans(30, n_init=1, random_state=0).fit(points.numpy()).inertia_ / len(points)
    assert torch.equal(nearest(points, centres), torch.cdist(points, centres).argmin(1))
    assert error(points, centres[nearest(points, centres)]) < 1.06 * reference


def test_a_tree_finds_nearly_the_nearest_word():
    points = torch.randn(8000, 4, generator=seeded(0))
    tree = Codebook().fit(points, 400, seeded(1))
    assert (len(tree), len(tree.branches)) == (400, 20)
    assert error(points, tree.words[tree(points)]) < 1.1 * error(
        points, tree.words[nearest(points, tree.words)]
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 5), st.integers(1, 600))
def test_a_codebook_has_no_more_words_than_distinct_descriptors(distinct, copies, words):
    points = torch.randn(distinct, 3, generator=seeded(distinct)).repeat(copies, 1)
    codebook = Codebook().fit(points, words, seeded(0))
    assert 1 <= len(codebook) <= min(distinct, words)
    assert codebook.words.isfinite().all()
    assert codebook(points).max() < len(codebook)


def test_every_class_gets_words_of_its_own():
    common, rare = torch.randn(500, 2, generator=seeded(0)), 50 + torch.randn(10, 2, generator=seeded(1))
    assert (Codebook().fit_each([common, rare], 8, seeded(2)).words[:, 0] > 25).sum() == 4


def test_keypoint_selection_thins_near_copies_and_keeps_the_distinct():
    distinct = 10 * torch.randn(40, 8, generator=seeded(0))
    crowd = 0.01 * torch.randn(300, 8, generator=seeded(1))
    kept = select_keypoints(torch.cat([distinct, crowd]), 0.5, seeded(2))
    assert (kept.norm(dim=1) > 1).sum() == 40
    assert 1 <= (kept.norm(dim=1) < 1).sum() <= 16


@pytest.mark.parametrize("partition", PARTITIONS)
def test_regions_are_of_equal_area(partition):
    shares = region_of(Grid(200, 1, 1).centres("cpu"), partition).bincount() / 200**2
    count = PARTITIONS[partition][0]
    torch.testing.assert_close(shares, torch.full((count,), 1 / count), atol=0.005, rtol=0)


@pytest.mark.parametrize(("partition", "same"), [("sectors", True), ("rings", True), ("2x2", False)])
def test_which_partitions_survive_a_quarter_turn(partition, same):
    words, weights = (
        torch.randint(5, (1, 12, 12), generator=seeded(0)),
        torch.rand(1, 12, 12, generator=seeded(1)),
    )
    centres = Grid(12, 1, 1).centres("cpu")
    upright, turned = (
        pool_words(
            words.rot90(k, (1, 2)).flatten(1), weights.rot90(k, (1, 2)).flatten(1), centres, 5, [partition]
        )
        for k in (0, 1)
    )
    assert upright.sum() == pytest.approx(1)
    assert torch.allclose(upright, turned) == same
