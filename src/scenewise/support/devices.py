"""Handing tensors to a device without waiting for it."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def stacked(tensors: Sequence[Tensor]) -> Tensor:
    """``torch.stack``. NumPy does it where it can, as torch's idle threads spin on the decoders' cores."""
    if all(one.device.type == "cpu" and type(one) is Tensor and not one.requires_grad for one in tensors):
        return torch.from_numpy(np.stack([one.numpy() for one in tensors]))
    return torch.stack(list(tensors))


def send(tensor: Tensor, device: torch.device) -> Tensor:
    """A CPU tensor on the device. For CUDA it goes through pinned memory, so the copy only joins the queue.

    Apple's GPUs share the CPU's memory and have no pinned kind; a copy that does not block is unsafe there.
    """
    if device.type != "cuda" or tensor.device.type != "cpu" or type(tensor) is not Tensor:
        return tensor.to(device)
    return tensor.pin_memory().to(device, non_blocking=True)


def fetch(*tensors: Tensor) -> list[Tensor]:
    """Tensors of one device on the CPU, at one wait for all of them."""
    if tensors[0].device.type == "cpu" or len(tensors) == 1:
        return [tensor.cpu() for tensor in tensors]
    packed = torch.cat([tensor.contiguous().flatten().view(torch.uint8) for tensor in tensors]).cpu()
    parts = packed.split([tensor.nbytes for tensor in tensors])
    return [part.clone().view(one.dtype).view(one.shape) for part, one in zip(parts, tensors, strict=True)]
