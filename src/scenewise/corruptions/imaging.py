"""Changes in the air, the optics and the processing. Each takes a C × H × W image in 0–1."""

import io
import math

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from torch import Generator, Tensor

from scenewise.corruptions.damage import uniform
from scenewise.data.pixels.resizing import resize
from scenewise.data.pixels.values.conversion import Pixels

_AIRLIGHT = 0.85


def _filter(image: Tensor, kernel: Tensor) -> Tensor:
    rows, columns = kernel.shape[0] // 2, kernel.shape[1] // 2
    padded = F.pad(image[None], (columns, columns, rows, rows), mode="replicate")
    weights = (kernel / kernel.sum()).expand(len(image), 1, -1, -1)
    return F.conv2d(padded, weights, groups=len(image))[0].clamp(0, 1)


def blur(image: Tensor, share: float, generator: Generator) -> Tensor:
    """Gaussian blur whose deviation is a share of the scene's side."""
    sigma = share * max(image.shape[1:])
    radius = math.ceil(3 * sigma)
    bell = torch.exp(-0.5 * (torch.arange(-radius, radius + 1) / sigma) ** 2)
    return _filter(_filter(image, bell[None]), bell[:, None])


def motion_blur(image: Tensor, share: float, generator: Generator) -> Tensor:
    """Smear along a random direction, over a share of the scene's side."""
    half, angle = share * max(image.shape[1:]) / 2, uniform(0, math.pi, generator)
    steps = torch.arange(-math.ceil(half), math.ceil(half) + 1.0)
    along = steps * math.cos(angle) + steps[:, None] * math.sin(angle)
    across = steps * math.sin(angle) - steps[:, None] * math.cos(angle)
    return _filter(image, (1 - across.abs()).clamp(0, 1) * (half + 0.5 - along.abs()).clamp(0, 1))


def haze(image: Tensor, opacity: float, generator: Generator) -> Tensor:
    """An even veil of scattered light."""
    return image * (1 - opacity) + _AIRLIGHT * opacity


def cloud(image: Tensor, cover: float, generator: Generator) -> Tensor:
    """Soft-edged white cloud, more than half opaque over a share of the scene."""
    size = image.shape[1:]
    octaves = [torch.randn(1, 1, n, n, generator=generator) / n for n in (3, 6, 12, 24)]
    field = torch.stack([F.interpolate(octave, size, mode="bicubic")[0, 0] for octave in octaves]).sum(0)
    edge = field.flatten().kthvalue(max(round((1 - cover) * field.numel()), 1)).values
    opacity = torch.sigmoid((field - edge) / (0.2 * field.std(correction=0) + 1e-6))
    return image * (1 - opacity) + 0.95 * opacity


def brightness(image: Tensor, stops: float, generator: Generator) -> Tensor:
    """Over- or underexpose, at random, by a factor of two to the power of ``stops``."""
    return (image * 2 ** math.copysign(stops, uniform(-1, 1, generator))).clamp(0, 1)


def contrast(image: Tensor, kept: float, generator: Generator) -> Tensor:
    """Keep a share of each band's spread around its mean."""
    mean = image.mean((1, 2), keepdim=True)
    return mean + kept * (image - mean)


def jpeg(image: Tensor, quality: float, generator: Generator) -> Tensor:
    """Compress as JPEG: three bands as one colour picture, any other number band by band."""
    values = (image * 255).round().byte().numpy()
    decoded = []
    for layer in [values.transpose(1, 2, 0)] if len(values) == 3 else values:
        buffer = io.BytesIO()
        Image.fromarray(layer).save(buffer, "JPEG", quality=int(quality))
        decoded.append(np.atleast_3d(np.asarray(Image.open(buffer))))
    return torch.from_numpy(np.concatenate(decoded, axis=2)).permute(2, 0, 1) / 255


def rescale(pixels: Pixels, factor: float, generator: Generator) -> Pixels:
    """Resample to a share of the side (Gong et al. 2018, section 3.4.2)."""
    height, width = (max(round(side * factor), 1) for side in pixels.image.shape[1:])
    images, valid = resize(pixels.image[None], pixels.valid[None], (height, width))
    return Pixels(images[0].clamp(0, 1), valid[0])


def rotation(pixels: Pixels, degrees: float, generator: Generator) -> Pixels:
    """Turn about the centre, either way at random. Corners are mirrored in, so that none is blank."""
    _, height, width = pixels.image.shape
    angle = math.radians(math.copysign(degrees, uniform(-1, 1, generator)))
    cos, sin = math.cos(angle), math.sin(angle)
    matrix = torch.tensor([[[cos, -sin * height / width, 0], [sin * width / height, cos, 0]]])
    grid = F.affine_grid(matrix, [1, 1, height, width], align_corners=False)
    stack = torch.cat([pixels.image, pixels.valid])[None]
    turned = F.grid_sample(stack, grid, padding_mode="reflection", align_corners=False)[0]
    return Pixels(turned[:-1].clamp(0, 1), turned[-1:] > 0.99)
