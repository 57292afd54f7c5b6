import cmath
import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from kornia.filters import gaussian_blur2d
from kornia.geometry.transform import rotate

from scenewise.features.descriptors import fourier_hog as hog


def texture(side, seed=0):
    noise = torch.rand(1, 3, side, side, generator=torch.Generator().manual_seed(seed))
    return (0.5 + 8 * (gaussian_blur2d(noise, 13, (2.0, 2.0)) - 0.5)).clamp(0, 1)


def test_gradient_of_a_ramp_is_its_slope_along_columns_then_rows():
    rows, columns = torch.meshgrid(torch.arange(6.0), torch.arange(6.0), indexing="ij")
    found = hog.gradient((0.03 * columns + 0.04 * rows).expand(1, 3, 6, 6))
    assert found[0, :, 3, 3].tolist() == pytest.approx([0.03, 0.04], abs=1e-6)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.001, 1), st.floats(-math.pi, math.pi), st.integers(0, 5))
def test_fourier_hog_is_equation_2(length, angle, order):
    gradient = torch.tensor([length * math.cos(angle), length * math.sin(angle)]).view(1, 2, 1, 1)
    expected = length * cmath.exp(-1j * order * angle)
    found = hog.fourier_hog(gradient, (order,)).flatten().tolist()
    assert found == pytest.approx([expected.real, expected.imag], abs=1e-5)


def test_normalising_divides_by_the_local_gradient_length():
    fields, energy = torch.full((1, 2, 5, 5), 3.0), torch.full((1, 1, 5, 5), 4.0)
    assert torch.allclose(hog.normalise(fields, energy, torch.ones(3, 3) / 9), torch.tensor(1.5), atol=1e-3)


def test_a_harmonic_turns_its_phase_by_its_order():
    harmonic = hog.circular_harmonic(2, 3)
    assert complex(harmonic[5, 5]) / abs(complex(harmonic[5, 5])) == pytest.approx(1j, abs=1e-6)  # 2 × 45°
    assert harmonic[3, 3] == 0


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(8, 41), st.integers(8, 41), st.integers(1, 3))
def test_quarter_turns_turn_the_channels_and_keep_their_values(height, width, turns):
    image, module = texture(41)[..., :height, :width], hog.FourierHOG()
    assert torch.allclose(module(image.rot90(turns, (2, 3))), module(image).rot90(turns, (2, 3)), atol=1e-4)


def turning_errors(degrees):
    image, module, angle = texture(96), hog.FourierHOG(), torch.tensor([degrees])
    first, second = module(rotate(image, angle, mode="bicubic")), rotate(module(image), angle, mode="bicubic")
    first, second = first[0, :, 28:-28, 28:-28], second[0, :, 28:-28, 28:-28]
    return (first - second).square().mean((1, 2)).sqrt() / second.std((1, 2))


@pytest.mark.parametrize("degrees", [17.0, 45.0, 123.0])
def test_odd_angles_keep_every_channel(degrees):
    assert turning_errors(degrees).max() < 0.3


def test_a_harmonic_of_the_wrong_sign_would_fail_that(monkeypatch):
    monkeypatch.setattr(hog, "INVARIANT", ((1, -1), (2, -2)))
    assert turning_errors(45.0)[:4].min() > 0.8


def test_flat_scenes_and_the_rim_of_a_blank_area_give_nothing():
    image, valid = torch.full((1, 4, 24, 24), 0.6), torch.ones(1, 1, 24, 24, dtype=torch.bool)
    valid[..., 6:15, 6:15] = False
    assert hog.FourierHOG()(image * valid, valid).abs().max() < 1e-4
    assert hog.FourierHOG()(image * valid).abs().max() > 0.1
