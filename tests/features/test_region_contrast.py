import math

import pytest
import torch

from scenewise.features.saliency import region_contrast as rc

EVERYWHERE = torch.ones(1, 1, 64, 64, dtype=torch.bool)


def test_the_boost_raises_colour_against_brightness_and_leaves_grey_grey():
    dark, light, tinted = [0.3] * 3, [0.7] * 3, [0.32, 0.28, 0.3]
    image = torch.tensor([dark, light, tinted]).T.reshape(1, 3, 1, 3)
    dark, light, tinted = rc.boost_colour(image, 50)[0, :, 0].T
    assert (tinted - dark).norm() > (light - dark).norm()
    assert light.std() < 1e-5


def test_saliency_is_equation_3():
    image, regions = torch.zeros(1, 3, 2, 2), torch.tensor([[0, 1, 1, 1]])
    image[..., 0, 0] = 1
    saliency = rc.region_saliency(image, EVERYWHERE[..., :2, :2], regions, 2)[0]
    lightness = 94.5 - 4.6  # of the lightest and the darkest of eight greys
    expected = math.exp(-9 / 8) * math.exp(-math.sqrt(2) / 3 / 0.4) * lightness
    assert saliency.tolist() == pytest.approx([3 * expected, expected], rel=0.01)


@pytest.mark.parametrize("boost", [None, 10.0])
def test_an_object_is_salient_and_the_ground_is_not(boost):
    image = torch.tensor([0.3, 0.5, 0.3]).view(1, 3, 1, 1).repeat(1, 1, 64, 64)
    image[:, 0, 20:44, 20:44] = 0.9
    area = rc.salient_area(image, EVERYWHERE, boost, 0.1)[0, 0]
    assert area[24:40, 24:40].all()
    assert not area[:12].any()


@pytest.mark.parametrize("bands", [1, 3, 7])
def test_a_scene_of_low_contrast_is_salient_all_over(bands):
    image = 0.5 + 0.01 * torch.rand(1, bands, 64, 64, generator=torch.Generator().manual_seed(0))
    assert rc.salient_area(image, EVERYWHERE, 250.0, 0.1).all()
