"""With no GPU at hand, fake tensors stand in: they refuse to meet a tensor that was made on the CPU."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from scenewise.features.descriptors.dense import Grid
from scenewise.features.descriptors.kaze import Kaze
from scenewise.features.descriptors.sift import Sift
from scenewise.features.saliency import region_contrast
from scenewise.features.words.codebook import lloyd_step
from scenewise.features.words.regions import PARTITIONS, pool_words
from scenewise.features.words.spectral import MeanDeviation
from scenewise.heads import smo
from scenewise.heads.cca import CCA
from scenewise.heads.kernels import KERNELS, default_gamma, kernel_matrix
from scenewise.heads.svm import SVM, one_against_all

GRID = Grid(32, 8, 4)


def new(*shape, dtype=torch.float32):
    return torch.empty(shape, dtype=dtype, device="meta")


def solver_step():
    signs = one_against_all(new(9, dtype=torch.long), 3)
    state = (new(3, 9), signs, new(3, 9), new(3, 9))
    smo.smo_step(new(9, 9), *state)
    return smo.intercepts(*state)


def saliency():
    images, valid = region_contrast.boost_colour(new(2, 3, 8, 8), 10), new(2, 1, 8, 8, dtype=torch.bool)
    return region_contrast.region_saliency(images, valid, new(2, 64, dtype=torch.long), 5)


STEPS = {
    "sift": lambda: Sift(GRID, True)(new(2, 3, 32, 32)),
    "kaze": lambda: Kaze(GRID, 2, True)(new(2, 3, 32, 32)),
    "spectral": lambda: MeanDeviation(GRID, True)(new(2, 3, 32, 32)),
    "k-means": lambda: lloyd_step(new(50, 4), new(5, 4)),
    "pooling": lambda: pool_words(
        new(2, 49, dtype=torch.long), new(2, 49), GRID.centres("meta"), 6, PARTITIONS
    ),
    "kernels": lambda: sum(
        kernel_matrix(k, new(4, 3), new(5, 3), default_gamma(k, new(5, 3))) for k in KERNELS
    ),
    "cca": lambda: CCA("sum", 3, 1.0).fit(new(9, 5), new(9, 4))(new(2, 5), new(2, 4)),
    "solver": solver_step,
    "saliency": saliency,
}


@pytest.mark.parametrize("step", STEPS)
def test_every_step_stays_on_its_device(step):
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert STEPS[step]().device.type == "meta"


def test_a_stray_cpu_tensor_would_be_caught():
    with FakeTensorMode(allow_non_fake_inputs=True), pytest.raises(RuntimeError, match="device"):
        new(2, 3) @ torch.ones(3, 2)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_svm_reaches_the_same_optimum_on_cuda(kernel):
    features, labels = torch.rand(60, 5, generator=torch.Generator().manual_seed(0)), torch.arange(60) % 3
    on_cpu, on_cuda = (SVM(kernel).fit(x, labels, 3)(x) for x in (features, features.cuda()))
    torch.testing.assert_close(on_cuda.cpu(), on_cpu, atol=0.02, rtol=0)
