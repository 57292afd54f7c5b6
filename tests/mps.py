"""Apple's GPU, simulated: tensors claim to be on it, and compute on the CPU.

Each operation that they meet is held against the installed PyTorch's own tables of what MPS can do.
"""

import re
import traceback
from functools import cache
from pathlib import Path

import torch
import torchgen
from lightning.pytorch.accelerators import CPUAccelerator
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

MPS = torch.device("mps")
# PyTorch chooses these by the real device, and on MPS it chooses others.
CHOSEN_BY_DEVICE = re.compile(r".*_for_cpu(_backward)?|mkldnn_.*|_foreach_.*")
TAKES_CPU_TENSORS = {
    "__getitem__",
    "__setitem__",
    "copy_",
    "_has_compatible_shallow_copy_type",
    "__set__",
    "set_",
    "expand_as",
    "view_as",
}


@cache
def _entries():
    text = (Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml").read_text()
    entries = re.split(r"^- func: ", re.sub(r"#.*", "", text), flags=re.MULTILINE)[1:]
    return {entry.partition("(")[0]: entry for entry in entries}


@cache
def _listed_as_missing():
    table = Path(torch.__file__).parent / "testing/_internal/common_mps.py"
    listed = (
        table.read_text().partition("UNIMPLEMENTED_XFAILLIST")[2].partition("\n        }")[0]
        if table.exists()
        else ""
    )
    names = re.findall(r'^ +"([\w.]+)": None', listed, re.MULTILINE)
    return {name.removeprefix("nn.functional.").replace(".", "_") for name in names}


@cache
def has_kernel(name):
    entry = _entries().get(name, "")
    if delegate := re.search(r"structured_delegate: (\S+)", entry):
        return has_kernel(delegate[1])
    if re.search(r"\bMPS\b", entry) or CHOSEN_BY_DEVICE.fullmatch(name.partition(".")[0]):
        return True
    generic = "dispatch:" not in entry or "Composite" in entry
    return generic and name.partition(".")[0] not in _listed_as_missing()


def on_device(tensor):
    with torch._C.DisableTorchFunction():
        return isinstance(tensor, torch.Tensor) and getattr(tensor.untyped_storage(), "on_mps", False)


def _mark(tensor):
    if isinstance(tensor, torch.Tensor):
        tensor.untyped_storage().on_mps = True


def _is_mps(value):
    return isinstance(value, torch.device | str) and str(value).startswith("mps")


class _Operations(TorchDispatchMode):
    def __init__(self, faults):
        super().__init__()
        self.faults, self.seen, self.active = faults, set(), False

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if self.active:
            name = func.name().removeprefix("aten::")
            self.seen.add(name)
            if not has_kernel(name):
                self.faults.add(f"{name} has no kernel, {_where()}")
            if name == "_adaptive_avg_pool2d" and any(
                a % b for a, b in zip(args[0].shape[-2:], args[1], strict=True)
            ):
                self.faults.add(f"{name} between sizes that do not divide, {_where()}")
            tree_map(_mark, result) if torch._C._current_graph_task_id() >= 0 else None  # a gradient
        return result


def _where():
    frames = [
        frame for frame in traceback.extract_stack() if "/scenewise/" in Path(frame.filename).as_posix()
    ]
    return f"at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else "outside scenewise"


class SimulatedMPS(TorchFunctionMode):
    """Within this mode ``mps`` is a device. ``faults`` collects what the real one would refuse."""

    def __init__(self):
        super().__init__()
        self.faults = set()
        self.operations = _Operations(self.faults)

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = getattr(func, "__name__", ""), kwargs or {}
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        there = [on_device(tensor) for tensor in tensors]
        if name == "__get__":
            return MPS if there[0] and func.__self__.__name__ == "device" else func(*args)
        places = (
            [
                value
                for value in (*args[1:], kwargs.get("device"))
                if isinstance(value, torch.device) or value in ("cpu", "mps")
            ]
            if name == "to"
            else [kwargs.get("device")] * (kwargs.get("device") is not None)
        )
        goes = (
            _is_mps(places[0])
            if places
            else name != "cpu" and (there[-1] if name in ("to", "type_as") else any(there))
        )
        if name in ("_parse_to", "device") or not (goes or any(there)):
            return func(*args, **kwargs)
        args, kwargs = tree_map(lambda value: "cpu" if _is_mps(value) else value, (args, kwargs))
        if name in ("to", "cpu", "type_as", "as_tensor") and tensors:
            result = func(*args, **kwargs)
            result = result.clone() if goes != there[0] else result
        else:
            strays = [t for t, on in zip(tensors, there, strict=True) if t.ndim and t.numel() and not on]
            if strays and any(there) and name not in TAKES_CPU_TENSORS:
                self.faults.add(f"{name} mixes devices, {_where()}")
            if name == "numpy" and not kwargs.get("force"):
                self.faults.add(f"numpy without a copy, {_where()}")
            if name == "__getitem__" and not there[0]:
                self.faults.add(f"a CPU tensor is indexed from the device, {_where()}")
            goes = goes and (name != "copy_" or there[0])
            self.operations.active = True
            with self.operations:
                result = func(*args, **kwargs)
            self.operations.active = False
        for leaf in tree_leaves(result) if goes else ():
            _mark(leaf)
            if isinstance(leaf, torch.Tensor) and leaf.dtype in (torch.float64, torch.complex128):
                self.faults.add(f"{name} gives {leaf.dtype}, {_where()}")
        return result


class Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass
