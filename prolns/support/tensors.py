"""Tools for tensor code: fast look-ups, random numbers, a common measure, and a cache that compiles."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

FEW_INDICES = 4000  # below so many, the number of calls counts for more than their speed
GOLDEN = 0.6180339887


def look_up(table: Tensor, index: Tensor) -> Tensor:
    """Return `table.take(index)`, by a route that is faster for many indices, and that the compiler can fuse."""
    if not torch.compiler.is_compiling() and index.numel() < FEW_INDICES and index.dtype == torch.long:
        return table.take(index)
    return table.reshape(-1).index_select(0, index.reshape(-1)).view(index.shape)


def rows(table: Tensor, index: Tensor) -> Tensor:
    """Return `table[index]`, by a faster route."""
    return table.index_select(0, index.reshape(-1)).view(index.shape + table.shape[1:])


def pick(table: Tensor, index: Tensor) -> Tensor:
    """Look an index up along the table's last axis. The table's other axes broadcast to those of the index."""
    return table.expand(*index.shape[:-1], -1).gather(-1, index)


def in_rows(table: Tensor, index: Tensor) -> Tensor:
    """Look each row of the index ([B, ...]) up in its own row of the table ([B, X])."""
    return table.gather(1, index.flatten(1)).view_as(index)


def one_of_each(table: Tensor, index: Tensor) -> Tensor:
    """Take one entry along the table's last axis: [..., X], [...] -> [...]."""
    return table.gather(-1, index[..., None])[..., 0]


def flatnonzero(mask: Tensor) -> Tensor:
    """Return the places in the flattened mask that are True, as NumPy's function of this name does."""
    return mask.flatten().nonzero()[:, 0]


def stable_order(key: Tensor) -> Tensor:
    """Return the order that sorts the last axis. Ties keep theirs, so that a run repeats on every device."""
    return key.argsort(stable=True)


def indices_along(table: Tensor, axis: int = 0) -> Tensor:
    """Return 0, 1, 2 and so on, for each place along this axis, on the table's device."""
    return torch.arange(table.shape[axis], device=table.device)


def flat_indices(table: Tensor) -> Tensor:
    """Return each entry's index in the flattened table, in the table's shape."""
    return torch.arange(table.numel(), device=table.device).view_as(table)


def above_least(table: Tensor) -> Tensor:
    """Return by how much each entry is above the least along axis 1, as a regret is."""
    return table - table.amin(1, keepdim=True)


def least_from_here(table: Tensor, axis: int = 1) -> Tensor:
    """Return the least of each entry and all later ones along this axis."""
    return table.flip(axis).cummin(axis).values.flip(axis)


def as_shares(weight: Tensor) -> Tensor:
    """Scale the last axis to a sum of 1. A row of zeros stays so."""
    return weight / weight.sum(-1, keepdim=True).clamp(min=1e-20)


def seeded(seed: int, device: torch.device | str = "cpu") -> torch.Generator:
    return torch.Generator(device).manual_seed(seed)


def rand(rng: torch.Generator, *shape: Any) -> Tensor:
    """Return `torch.rand` from this generator, on its device."""
    return torch.rand(*shape, generator=rng, device=rng.device)


def randn(rng: torch.Generator, *shape: Any) -> Tensor:
    return torch.randn(*shape, generator=rng, device=rng.device)


def randint(rng: torch.Generator, stop: int, shape: Sequence[int]) -> Tensor:
    return torch.randint(stop, shape, generator=rng, device=rng.device)


def evenly(number: Tensor) -> Tensor:
    """Map whole numbers to shares from 0 to 1, of which any run covers the range evenly (a golden-ratio sequence)."""
    return (number.double() * GOLDEN % 1).float()


def common_measure(minutes: Tensor) -> float:
    """Return the longest step that measures all these exactly, or 0 if there is none of a sensible size."""
    minutes = minutes.unique()
    for parts in (1, 60, 6000):
        scaled = minutes * parts
        if (scaled - scaled.round()).abs().max() < 1e-9:
            return math.gcd(*scaled.round().long().tolist()) / parts
    return 0.0


T = TypeVar("T")


class lazy(Generic[T]):
    """`functools.cached_property` without its lock, which stops the compiler before Python 3.12."""

    def __init__(self, compute: Callable[[Any], T]):
        self.compute = compute
        self.name = compute.__name__

    def __get__(self, owner: Any, kind: object = None) -> T:
        value = self.compute(owner)
        setattr(owner, self.name, value)
        return value
