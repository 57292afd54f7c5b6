"""Random draws that depend on what they are for, not on what was drawn before."""

import hashlib

import torch


def fingerprint(*parts: object) -> str:
    """A short hash of values that have a stable ``repr``."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def seeded(*parts: object) -> torch.Generator:
    """A CPU generator that gives the same draws whenever it is given the same parts."""
    return torch.Generator().manual_seed(int(fingerprint(*parts)[:15], 16))
