import higra as hg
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
    assert elongations(image) in ([17, 49, 55], [18, 49, 55])  # dark: 0.36 and the scene itself; bright: 1/9
    assert elongations(image, Y < 0) == [55]


def test_a_scenes_histograms_hold_the_known_values_of_its_shapes():
    image = np.full((64, 64), 100, np.uint8)
    image[(abs(X) < 24) & (abs(Y) < 12)] = 160  # a rectangle of 48 × 24
    image[np.hypot(X, Y) < 9] = 220  # with a disc inside
    index = shapes.texture_index(image, EVERYWHERE)
    elongation, compactness, ratio = (np.flatnonzero(index[at : at + 100]).tolist() for at in (0, 100, 200))
    assert elongation == [49, 62, 99]  # the scene counts as dark; (24 / 48)²; and 1 for the disc
    assert compactness == [47, 97, 99]  # 3 / π for any rectangle
    disc = (np.hypot(X, Y) < 9).sum()
    assert ratio == [49, 50 + int(150 * disc / (1152 + 2 * 4096)), 50 + int(50 * 1152 / 4096)]


def test_the_published_index_has_350_bins_and_ignores_brightness():
    images = torch.randint(100, (1, 1, 32, 32), generator=torch.Generator().manual_seed(0)) / 255
    valid = torch.ones_like(images, dtype=torch.bool)
    dark, bright = (shapes.Shapes(32)(images + lift, valid) for lift in (0, 100 / 255))
    assert dark.shape[1] == shapes.Shapes(32).width
    assert shapes.index_form(dark, False).shape == (1, 350)
    assert shapes.index_form(dark, False).sum() == pytest.approx(1)
    assert (dark - bright).abs().sum() < 0.02


@pytest.mark.parametrize(
    ("boxes", "expected"),
    [
        ([(2, 18, 2, 18, 200), (4, 16, 4, 16, 20), (8, 12, 8, 12, 100)], [(16, 100), (144, 20), (256, 200)]),
        ([(4, 16, 4, 10, 200), (4, 16, 10, 16, 20)], [(72, 20), (72, 200)]),  # bright and dark, side by side
        (
            [(3, 17, 3, 17, 150), (5, 15, 5, 10, 200), (5, 15, 10, 15, 120)],
            [(50, 120), (50, 200), (196, 150)],
        ),
        ([(0, 5, 0, 5, 20)], [(25, 20)]),  # in a corner
    ],
)
def test_nested_and_touching_shapes_have_their_known_areas_and_levels(boxes, expected):
    image = np.full((20, 20), 100, np.uint8)
    for top, bottom, left, right, level in boxes:
        image[top:bottom, left:right] = level
    tree, levels = shapes.tree_of_shapes(image)
    assert sorted(zip(hg.attribute_area(tree)[400:], levels[400:], strict=True)) == [*expected, (400, 100)]
