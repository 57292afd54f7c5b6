import numpy as np
import pytest
import torch

from scenewise.features.descriptors import shapes

Y, X = np.indices((64, 64)) - 31.5
EVERYWHERE = np.ones((64, 64), bool)


def eigenvalues(mask):
    x, y = X[mask], Y[mask]
    return shapes.inertia_eigenvalues(np.array([[t.sum()] for t in (x * 0 + 1, x, y, x * x, x * y, y * y)]))


@pytest.mark.parametrize(
    ("mask", "elongation", "compactness"),
    [
        (np.hypot(X, Y) < 20, 1, 1),
        (np.hypot(X + Y, 2 * (X - Y)) < 40, 1 / 4, 1),
        ((abs(X) < 20) & (Y == 0.5), 1 / 1600, 3 / np.pi),
    ],
)
def test_the_attributes_of_a_disc_a_slanted_ellipse_and_a_line(mask, elongation, compactness):
    assert shapes.elongation(*eigenvalues(mask)) == pytest.approx(elongation, rel=0.03)
    assert shapes.compactness(*eigenvalues(mask)) == pytest.approx(compactness, rel=0.01)


def test_scale_ratio_compares_with_three_ancestors():
    ratios = shapes.scale_ratio(np.array([1.0, 2, 4, 6, 100]), np.array([1, 2, 3, 4, 4]))
    assert ratios[[0, 4]].tolist() == [0.25, 1]


def elongations(image, valid=EVERYWHERE):
    return np.flatnonzero(shapes.texture_index(image.astype(np.uint8), valid)[:100]).tolist()


def test_the_tree_holds_bright_and_dark_shapes_but_no_masked_one():
    image = np.full((64, 64), 100)
    image[4:14, 4:34], image[40:46, 10:20] = 200, 20
    assert elongations(image) in ([11, 35, 99], [11, 36, 99])  # 1/9, 0.36 and the scene itself
    assert elongations(image, Y < 0) == [11]


def test_a_scenes_histograms_hold_the_known_values_of_its_shapes():
    image = np.full((64, 64), 100, np.uint8)
    image[(abs(X) < 24) & (abs(Y) < 12)] = 160  # a rectangle of 48 × 24
    image[np.hypot(X, Y) < 9] = 220  # with a disc inside
    index = shapes.texture_index(image, EVERYWHERE)
    elongation, compactness, ratio = (np.flatnonzero(index[at : at + 100]).tolist() for at in (0, 100, 200))
    assert elongation in ([24, 99], [25, 99])  # (24 / 48)², and 1 for the disc and the scene
    assert compactness == [95, 99]  # 3 / π for any rectangle
    disc = (np.hypot(X, Y) < 9).sum()
    assert ratio == [int(300 * disc / (1152 + 2 * 4096)), int(100 * 1152 / 4096), 99]


def test_the_published_index_has_350_bins_and_ignores_brightness():
    images = torch.randint(100, (1, 1, 32, 32), generator=torch.Generator().manual_seed(0)) / 255
    valid = torch.ones_like(images, dtype=torch.bool)
    dark, bright = (shapes.Shapes()(images + lift, valid) for lift in (0, 100 / 255))
    assert dark.shape[1] == shapes.Shapes().width
    assert shapes.index_form(dark, False).shape == (1, 350)
    assert shapes.index_form(dark, False).sum() == pytest.approx(1)
    assert (dark - bright).abs().sum() < 0.02
