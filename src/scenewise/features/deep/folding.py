"""Merging a frozen network's batch norms into its convolutions, which saves a pass over each map."""

import copy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval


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
