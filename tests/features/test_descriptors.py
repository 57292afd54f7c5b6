import cv2
import numpy as np
import pytest
import torch
import torch.nn.functional as F
from skimage import feature

from scenewise.features.descriptors import diffusion, kaze
from scenewise.features.descriptors.dense import Grid, blur, gradients
from scenewise.features.descriptors.sift import Sift, sift_histograms
from scenewise.features.descriptors.textures import Hog, Lbp
from scenewise.features.words.spectral import MeanDeviation
from scenewise.support.errors import InputError


def texture(size=64, channels=1, seed=0):
    noise = blur(torch.randn(1, channels, size, size, generator=torch.Generator().manual_seed(seed)), 2.0)
    return ((noise / noise.std() * 0.15 + 0.5).clamp(0, 1) * 255).round() / 255


def as_bytes(image):
    return (image[0, 0] * 255).round().byte().numpy()


def pixel_centres(grid):
    return ((grid.centres("cpu") + 1) * grid.size / 2 - 0.5).tolist()


def correlations(ours, theirs):
    """Of every descriptor of ours with every one of theirs."""
    return torch.tensor(np.corrcoef(ours, theirs))[: len(ours), len(ours) :]


def test_sift_agrees_with_opencv():
    image, grid = texture(65), Grid(64, 16, 8)
    points = [cv2.KeyPoint(x + 0.5, y + 0.5, 16 / 6, 0) for x, y in pixel_centres(grid)]
    theirs = torch.tensor(cv2.SIFT_create().compute(as_bytes(image), points)[1])
    theirs = theirs.view(-1, 16, 8).flip(2).roll(1, 2).flatten(1)  # its angles run the other way
    image = F.avg_pool2d(image, 2, 1)  # its patches are centred on a pixel, and ours between four
    ours = sift_histograms(gradients(blur(image, 1.45)), grid)[0]  # its own smoothing and clipping
    agreement = correlations(F.normalize(ours).clamp_max(0.2), theirs)
    assert agreement.diagonal().mean() > 0.97
    assert agreement.argmax(1).tolist() == list(range(len(ours)))


def test_kaze_sums_agree_with_opencv_on_its_own_lattice():
    image, grid = texture(97), Grid(97, 41, 8)
    points = [cv2.KeyPoint(round(x), round(y), 2, 0, class_id=1) for x, y in pixel_centres(grid)]
    theirs = cv2.KAZE_create(extended=True, upright=True).compute(as_bytes(image), points)[1]
    *_, level = diffusion.scale_space(image, [1.6, 1.6 * 2**0.25])
    upright = torch.tensor([1.0, 0, 0, 1])[None, :, None].expand(1, 4, grid.side**2)
    lattice = Grid(20, 1, 1).centres("cpu") * (20 / 97)
    samples = kaze.sample_gradients(gradients(level), grid.centres("cpu"), upright, lattice)
    sums = kaze.quadrant_sums(*samples, kaze.cell_weights(20, 4, "cpu"))[0].view(-1, 16, 2, 2, 2)
    rising, falling = sums.unbind(4)  # the rest: cell, component, the other component's sign
    ours = torch.stack([rising - falling, rising + falling], 3).flatten(1)
    agreement = correlations(ours, theirs)
    assert agreement.diagonal().mean() > 0.95
    assert agreement.argmax(1).tolist() == list(range(len(ours)))


def test_our_four_cells_hold_what_kazes_sixteen_do_in_fours():
    image, grid = texture(97), Grid(97, 41, 8)
    points = [cv2.KeyPoint(round(x), round(y), 2, 0, class_id=1) for x, y in pixel_centres(grid)]
    theirs = cv2.KAZE_create(extended=True, upright=True).compute(as_bytes(image), points)[1]
    theirs = theirs.reshape(-1, 2, 2, 2, 2, 8).sum((2, 4)).reshape(len(points), -1)
    *_, level = diffusion.scale_space(image, [1.6, 1.6 * 2**0.25])
    upright = torch.tensor([1.0, 0, 0, 1])[None, :, None].expand(1, 4, grid.side**2)
    lattice = Grid(12, 1, 1).centres("cpu") * (20 / 97)
    samples = kaze.sample_gradients(gradients(level), grid.centres("cpu"), upright, lattice)
    rising, falling = (
        kaze.quadrant_sums(*samples, kaze.cell_weights(12, 2, "cpu"))[0].view(-1, 4, 2, 2, 2).unbind(4)
    )
    agreement = correlations(torch.stack([rising - falling, rising + falling], 3).flatten(1), theirs)
    assert agreement.diagonal().mean() > 0.95


def test_a_keypoints_response_is_the_detectors_which_prefers_a_blob_to_a_stronger_edge():
    y, x = torch.meshgrid(torch.arange(36.0), torch.arange(36.0), indexing="ij")
    image = 0.3 * torch.exp(-((x - 6) ** 2 + (y - 6) ** 2) / 4) + 0.9 * (x > 29)
    responses = kaze.Kaze(Grid(36, 12, 12), 3).responses(image[None, None])[0]
    assert responses[0] > 100 * responses[1:].abs().max()


@pytest.mark.parametrize("descriptor", [Sift(Grid(64, 16, 4), True), kaze.Kaze(Grid(64, 12, 4), 3, True)])
@pytest.mark.parametrize("move", [lambda x: x.rot90(1, (2, 3)), lambda x: x.flip(3)])
def test_descriptors_move_with_the_scene_and_keep_their_values(descriptor, move):
    def as_map(image):
        return descriptor(image).mT.unflatten(2, (descriptor.grid.side, -1))

    image = texture(channels=3)
    differences = (move(as_map(image)) - as_map(move(image))).abs().amax(1)
    assert (differences < 0.02).float().mean() > 0.97


def test_upright_sift_changes_when_the_scene_turns():
    sift, image = Sift(Grid(16, 16, 4), False), texture(16)
    assert (sift(image) - sift(image.rot90(1, (2, 3)))).norm() > 0.3


def test_diffusion_keeps_the_mean_and_an_edge_but_not_the_noise():
    edge = (torch.arange(48) >= 24).float().expand(1, 1, 48, 48)
    noisy = edge + 0.02 * torch.randn(1, 1, 48, 48, generator=torch.Generator().manual_seed(0))
    first, *_, last = diffusion.scale_space(noisy, [0.8, 1.6, 3.2])
    assert last.mean().item() == pytest.approx(first.mean().item(), abs=1e-5)
    assert last[..., :16].std() < first[..., :16].std() / 2
    assert gradients(last).max() > 2 * gradients(blur(noisy, 3.2)).max()


def test_diffusion_with_even_conductivity_is_a_gaussian_blur():
    image = texture()
    difference = diffusion.diffuse(image, torch.ones_like(image), 0.5) - blur(image, 1.0)
    assert difference[..., 4:-4, 4:-4].abs().max() < 0.1 * (image - blur(image, 1.0)).abs().max()


def test_mean_and_deviation_are_those_of_each_patch():
    image = texture(18, channels=5)
    patch = image[0, :, 5:13, 9:17].flatten(1)  # row 1, column 2, after a margin of 1
    expected = torch.cat([patch.mean(1), patch.std(1, correction=0)])
    torch.testing.assert_close(MeanDeviation(Grid(18, 8, 4), False)(image)[0, 5], expected, atol=1e-4, rtol=0)


def test_hog_agrees_with_scikit_image():
    rows, columns = torch.meshgrid(torch.arange(64.0), torch.arange(64.0), indexing="ij")
    image = torch.sin(torch.hypot(rows - 20, columns - 30) / 2)[None, None] / 2 + 0.5
    theirs = feature.hog(image[0, 0].numpy(), 9, (8, 8), (2, 2), feature_vector=False)
    theirs = (theirs + np.roll(theirs, 1, -1)) / 2  # its bins are centred half a bin further on
    ours = Hog()(image, torch.ones_like(image, dtype=torch.bool)).view(9, 2, 2, 7, 7).permute(3, 4, 1, 2, 0)
    assert np.corrcoef(ours.flatten(), theirs.ravel())[0, 1] > 0.9


def test_lbp_ignores_what_is_masked():
    image, valid = texture(), torch.ones(1, 1, 64, 64, dtype=torch.bool)
    valid[..., 32:] = False
    histograms = Lbp()(image, valid)
    assert torch.equal(histograms, Lbp()(image * valid, valid))
    assert histograms.sum() == pytest.approx(3)


@pytest.mark.parametrize(
    "make", [lambda: Grid(8, 16, 4), lambda: Grid(32, 8, 0), lambda: Sift(Grid(32, 10, 4), True)]
)
def test_impossible_grids_are_refused(make):
    with pytest.raises(InputError):
        make()
