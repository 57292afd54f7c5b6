"""The features, the smoothing and the heads of `landcover`."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import Ridge

from scenewise.features.pixels.block import PixelFeatures, local_statistics
from scenewise.features.pixels.smoothing import SPACINGS, smooth
from scenewise.heads.pixels import selection
from scenewise.heads.pixels.mixture import Examples, PixelHeads, unit_weights
from scenewise.heads.pixels.ridge import solve_ridge
from scenewise.heads.pixels.selection import Setting
from scenewise.heads.pixels.trees import ExtraTrees


def block_of(image, valid=None, backbone=None):
    valid = torch.ones_like(image[:1], dtype=torch.bool) if valid is None else valid
    features = PixelFeatures(backbone, fine=False, pretrained=False)
    features.mixer.fit(image[:, valid[0]], is_photo=False)
    (block,) = features(image * valid, valid, [(slice(0, image.shape[1]), slice(0, image.shape[2]))])
    return block, features.widths


def test_nodata_does_not_enter_a_neighbours_statistics():
    weight = (torch.rand(1, 30, 30) > 0.4).float()
    mean, deviation = local_statistics(torch.full((2, 30, 30), 0.7) * weight, weight, 3.0)
    assert torch.allclose(mean, torch.tensor(0.7)) and deviation.max() < 1e-3


@pytest.mark.parametrize("count", [20, 200])
def test_ridge_agrees_with_scikit_learn(count):
    features, targets, weights = torch.randn(count, 50), torch.randn(count, 3), torch.rand(count).softmax(0)
    matrix, offset = solve_ridge(features, targets, weights, 0.01)
    reference = Ridge(0.01).fit(features.numpy(), targets.numpy(), weights.numpy())
    assert np.allclose(matrix.T, reference.coef_, atol=1e-3) and np.allclose(
        offset, reference.intercept_, atol=1e-3
    )


def test_trees_as_tensors_vote_as_scikit_learns_do_where_a_class_is_absent():
    features, labels, new = torch.rand(300, 4), 2 * torch.randint(2, (300,)), torch.rand(500, 4)
    ours = ExtraTrees(10).grow(features, F.one_hot(labels).float(), torch.ones(300))(new)
    theirs = ExtraTreesClassifier(10, random_state=0).fit(features, labels).predict_proba(new)
    assert np.allclose(ours[:, ::2], theirs) and not ours[:, 1].any()


@pytest.mark.parametrize("spacing", SPACINGS)
def test_cross_validation_scores_a_pixel_exactly_as_the_map_does(spacing):
    image = F.avg_pool2d(torch.rand(5, 70, 90), 5, 1, 2)
    block, widths = block_of(image, torch.rand(1, 70, 90) > 0.1, "test_resnet")
    rows, columns = block.valid.nonzero()[::61].T
    examples = Examples(block.local_at(rows, columns), block.deep_at(rows, columns), rows % 3, columns)
    heads = PixelHeads(5, widths).fit(examples, 3)
    mapped = smooth(block, heads.scorer(block, 0.25), 3, spacing)[:, rows, columns].T
    checked = selection.held_out_scores(heads, selection.gather_checks(block, rows, columns))
    assert torch.allclose(mapped, selection.mixed(checked, Setting(0.25, spacing)), atol=1e-4)


def test_smoothing_removes_specks_and_keeps_edges_and_thin_lines():
    truth = torch.zeros(64, 64, dtype=torch.long)
    truth[:, 37:], truth[16:18, :30] = 1, 2  # the line passes between two rows of the lattice
    block, _ = block_of(F.one_hot(truth).permute(2, 0, 1) * 0.8 + 0.02 * torch.rand(3, 64, 64))
    noisy = torch.where((torch.rand(64, 64) < 0.1) & (truth < 2), 1 - truth, truth)
    smoothed = smooth(block, lambda rows, columns: F.one_hot(noisy[rows, columns], 3).float(), 3, 4).argmax(0)
    assert (smoothed != truth).float().mean() < 0.02 < 0.08 < (noisy != truth).float().mean()
    assert (smoothed[16:18, 2:28] == 2).all()


def test_polygons_count_the_same_whatever_their_size():
    units, labels = torch.tensor([0] * 90 + [1] * 5 + [2] * 5), torch.tensor([0] * 95 + [1] * 5)
    assert units.bincount(unit_weights(units)).tolist() == pytest.approx([1 / 3] * 3, abs=1e-5)
    assert units.bincount(unit_weights(units, labels)).tolist() == pytest.approx([0.25, 0.25, 0.5], abs=1e-5)


@pytest.mark.parametrize(("deep_wins", "expected"), [(20, 1.0), (1, 0.0)])
def test_the_usual_mix_gives_way_to_many_polygons_and_not_to_one(deep_wins, expected):
    units = torch.arange(40).repeat_interleave(10)
    truth = F.one_hot(units % 2).float()
    local = torch.where(units[:, None] < deep_wins, 1 - truth, truth)
    scores = torch.stack([local, truth], 1)[:, None].expand(-1, len(SPACINGS), -1, -1)
    checked = Examples(local, local, units % 2, units)
    assert (
        selection.choose(scores, checked, units, Setting(0.0, 2), ((0.0, 1.0), (2,))).deep_share == expected
    )
