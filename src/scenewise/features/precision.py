"""Running a frozen network as fast as the hardware allows."""

import copy
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

Precision = Literal["auto", "float32", "bfloat16", "float16"]


def choose_dtype(precision: Precision, device: torch.device) -> torch.dtype:
    """16 bits where the device computes in them natively; elsewhere they are emulated, and far slower."""
    if precision != "auto":
        dtype: torch.dtype = getattr(torch, precision)
        return dtype
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.get_device_capability(device)[0] >= 8 else torch.float16
    if device.type == "cpu" and torch.cpu._is_avx512_bf16_supported():
        return torch.bfloat16
    return torch.float32


def without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Compute in the tensors' own type, whatever ``--trainer.precision`` says."""
    supported = torch.amp.is_autocast_available(device.type)
    return torch.autocast(device.type, enabled=False) if supported else nullcontext()


@torch.no_grad()
def fold_batch_norm(network: nn.Module, probe: Tensor) -> nn.Module:
    """A copy of a network that returns a list of tensors, with batch norms merged into their convolutions.

    The pairs are found by watching ``probe`` pass through. Where a convolution's output has a second use,
    merging changes the result, and a plain copy is returned.
    """
    folded = copy.deepcopy(network)
    names = {module: name for name, module in folded.named_modules()}
    latest: list[Any] = [None, None]
    pairs: dict[nn.Conv2d, nn.BatchNorm2d] = {}

    def watch(module: nn.Module, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        if isinstance(module, nn.Conv2d):
            latest[:] = module, output
        elif isinstance(module, nn.BatchNorm2d) and inputs[0] is latest[1]:
            pairs[latest[0]] = module

    hooks = [m.register_forward_hook(watch) for m in names if type(m) in (nn.Conv2d, nn.BatchNorm2d)]
    expected = folded(probe)
    for hook in hooks:
        hook.remove()
    for conv, norm in pairs.items():
        folded.set_submodule(names[conv], fuse_conv_bn_eval(conv, norm))
        folded.set_submodule(names[norm], nn.Identity())
    same = all((a - b).norm() <= 1e-2 * b.norm() for a, b in zip(folded(probe), expected, strict=True))
    return folded if same else copy.deepcopy(network)
