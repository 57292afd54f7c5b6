import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from scenewise.features.saliency import graph_saliency as gbvs
from scenewise.features.saliency.patches import centre_saliency, crop, salient_boxes, salient_region

CELLS = list(itertools.product(range(3), repeat=2))
VALUES = np.random.default_rng(0).uniform(0.1, 1, 9)


def near(a, b):
    return math.exp(-(math.dist(CELLS[a], CELLS[b]) ** 2) / (2 * 1.2**2))


def equilibrium(weight):
    """Run the Markov chain, as the paper does."""
    weights = np.array([[weight(a, b) for b in range(9)] for a in range(9)])
    return np.linalg.matrix_power(weights / weights.sum(1, keepdims=True), 2000)[0]


def test_equation_1():
    torch.testing.assert_close(
        gbvs.dissimilarity(torch.tensor([1, math.e**2])), torch.tensor([[0.0, 2], [2, 0]])
    )


def test_equation_2_against_its_markov_chain():
    expected = equilibrium(lambda a, b: abs(math.log(VALUES[a] / VALUES[b])) * near(a, b))
    found = gbvs.activation(torch.tensor(VALUES).float()[None, None], gbvs.nearness(3, 1.2))
    np.testing.assert_allclose(found[0, 0], expected, rtol=1e-4)


def test_equation_3_against_its_markov_chain():
    found = gbvs.normalisation(torch.tensor(VALUES).float(), gbvs.nearness(3, 1.2))
    np.testing.assert_allclose(found, equilibrium(lambda a, b: VALUES[b] * near(a, b)), rtol=1e-4)


def test_patches_gather_on_the_object():
    image = torch.full((1, 3, 100, 100), 0.3)
    image[:, 0, 15:35, 65:85] = 0.9
    boxes = salient_boxes(gbvs.saliency(image, torch.ones(1, 1, 100, 100, dtype=torch.bool)), 9)[0]
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    assert (centres - torch.tensor([0.25, 0.75])).abs().max() < 0.13


@pytest.mark.parametrize("real", [True, False])
def test_a_flat_or_empty_scene_has_no_salient_region(real):
    found = gbvs.saliency(torch.full((1, 3, 50, 50), 0.37), torch.full((1, 1, 50, 50), real))
    assert not found.any()
    assert salient_region(found).tolist() == [[0, 0, 1, 1]]


def test_the_test_of_algorithm_1_reads_only_the_central_box():
    saliency = torch.zeros(1, 8, 8)
    saliency[0, 2:6, 2:6] = 0.9
    boxes = torch.tensor([[[0, 0, 1, 1], [0, 0, 0.5, 0.5]]])
    assert centre_saliency(saliency, boxes)[0].tolist() == pytest.approx([0.9, 0])


@given(st.integers(0, 1000), st.integers(2, 12))
def test_boxes_cover_30_to_80_percent_of_the_region_and_stay_in_it(seed, count):
    saliency = torch.zeros(1, 20, 20)
    saliency[0, 4:14, 2:18] = 0.1 + 0.9 * torch.rand(10, 16, generator=torch.Generator().manual_seed(seed))
    boxes = salient_boxes(saliency, count)[0]
    shares = (boxes[:, 2:] - boxes[:, :2]) / torch.tensor([0.5, 0.8])
    torch.testing.assert_close(shares, torch.linspace(0.3, 0.8, count)[:, None].expand(-1, 2))
    assert (boxes[:, :2] >= torch.tensor([0.2, 0.1]) - 1e-6).all()
    assert (boxes[:, 2:] <= torch.tensor([0.7, 0.9]) + 1e-6).all()


def test_crop_cuts_the_box():
    rows, columns = torch.meshgrid(*[(torch.arange(40) + 0.5) / 40] * 2, indexing="ij")
    cut = crop(torch.stack([rows, columns])[None], torch.tensor([[0.1, 0.5, 0.3, 0.9]]))[0]
    torch.testing.assert_close(cut, torch.stack([0.1 + 0.2 * rows, 0.5 + 0.4 * columns]))
