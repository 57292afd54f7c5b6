"""Finding damage from the pixels alone: impulses are refilled, and blank areas leave the mask.

Images are N × C × H × W in 0–1, masks N × 1 × H × W. Each scene is treated by itself, whatever its batch.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

_BLACK = 0.5 / 255  # dark water and shadow are near zero, but not zero in every band over a whole area
_BLANK_WINDOW = 9
_LEAST_BLANK_SHARE = 0.01
_IMPULSE_STEP = 0.4  # whatever the ground, salt or pepper is 0.5 or more away from it
_LEAST_IMPULSE_SHARE = 0.002


def repair(images: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    """Mask blank areas, then refill impulses."""
    # Most scenes have too few extreme values for either step to act. An exported graph cannot branch.
    always = torch.compiler.is_compiling()
    if always or _share(images.amax(1, keepdim=True) <= _BLACK).max() >= _LEAST_BLANK_SHARE:
        valid = valid & ~blank_areas(images)
    if always or _may_have_impulses(images, valid):
        images = refill_impulses(images, valid)
    return images, valid


def _may_have_impulses(images: Tensor, valid: Tensor) -> bool:
    extreme = _extreme(images) & valid
    return bool(_enough_impulses(extreme).any() and _enough_impulses(_lone(extreme)).any())


def blank_areas(images: Tensor) -> Tensor:
    """The pixels of solid black areas, where these cover 1% of a scene or more."""
    lit = images.amax(1, keepdim=True) > _BLACK
    # A morphological opening: the windows that are black throughout, grown back to their full size.
    blank = _count(_count(lit, _BLANK_WINDOW) == 0, _BLANK_WINDOW) > 0
    return blank & (_share(blank) >= _LEAST_BLANK_SHARE)


def refill_impulses(images: Tensor, valid: Tensor) -> Tensor:
    """In scenes with impulse noise, replace black and white values by the mean of their sound neighbours."""
    extreme = _extreme(images) & valid
    sound = (~extreme & valid).to(images.dtype)
    sums, counts = _neighbours(images * sound), _neighbours(sound)
    near = sums / counts.clamp_min(1e-6)
    impulses = _lone(extreme) & ((images - near).abs() > _IMPULSE_STEP)
    # Where most of a wide window is at one extreme, that is the ground's own value.
    white, black = _count(extreme & (images > 0.5), 5), _count(extreme & (images < 0.5), 5)
    fill = torch.where(white > 15, 1.0, torch.where(black > 15, 0.0, torch.where(counts > 0, near, images)))
    return torch.where(extreme & _enough_impulses(impulses), fill, images)


def _extreme(images: Tensor) -> Tensor:
    return (images - 0.5).abs() >= 0.5 - _BLACK


def _lone(extreme: Tensor) -> Tensor:
    """Saturated roofs and deep shadow are extreme too, but they come in runs."""
    return extreme & (_count(extreme, 3) <= 4)


def _enough_impulses(candidates: Tensor) -> Tensor:
    return _share(candidates) >= _LEAST_IMPULSE_SHARE


def _share(mask: Tensor) -> Tensor:
    return mask.float().mean((1, 2, 3), keepdim=True)


def _count(mask: Tensor, size: int) -> Tensor:
    """How many pixels are set in the window around each. Bytes are fastest, but ONNX adds none."""
    return _window_sum(mask.to(torch.int32 if torch.compiler.is_compiling() else torch.uint8), size)


def _window_sum(values: Tensor, size: int) -> Tensor:
    """The sum over a square window, as two runs of shifted additions, which beat pooling on a CPU."""
    height, width = values.shape[-2:]
    padded = F.pad(values, (size // 2,) * 4)
    rows = sum((padded[..., at : at + height, :] for at in range(1, size)), padded[..., :height, :])
    return sum((rows[..., at : at + width] for at in range(1, size)), rows[..., :width])


def _neighbours(values: Tensor) -> Tensor:
    """The sum over the eight neighbours, the four nearest counting eight times as much as the corners."""
    padded = F.pad(values, (1, 1, 1, 1))
    sides = padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1] + padded[..., 1:-1, :-2] + padded[..., 1:-1, 2:]
    return 7 * sides + _window_sum(values, 3)
