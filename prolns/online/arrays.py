"""The few array operations in which torch and NumPy differ.

The rules and the features run on tensors for a batch of simulated shops, and on NumPy arrays for one real shop, where a
call costs a quarter as much. They name the library `xp`, as code for the array API does.
"""

from typing import Any

import numpy as np
import torch
from torch.nn.functional import embedding_bag

from prolns.support import tensors

Array = Any  # a tensor or a NumPy array


def library(array: Array) -> Any:
    return np if isinstance(array, np.ndarray) else torch


def for_network(values: Array) -> torch.Tensor:
    """Return a contiguous float32 tensor."""
    if isinstance(values, np.ndarray):
        return torch.from_numpy(np.ascontiguousarray(values, np.float32))
    return values.float().contiguous()


def rows(table: Array, row: Array) -> Array:
    """Look up rows: [R, ...] at [B, X] -> [B, X, ...]."""
    return table.take(row, 0) if isinstance(table, np.ndarray) else tensors.rows(table, row)


def columns(table: Array, row: Array) -> Array:
    """Look up rows, with each column in one piece: [R, F] at [B, X] -> [B, F, X]."""
    return table.take(row, 0).mT if isinstance(table, np.ndarray) else tensors.rows(table, row).mT.contiguous()


def sum_of_rows(table: Array, row: Array, weight: Array = None) -> Array:
    """Add rows up: [R, F] at [B, X], times a `weight` of [B, X], -> [B, F]."""
    if isinstance(table, np.ndarray):
        return table.take(row, 0).sum(1) if weight is None else weight @ table.take(row[0], 0)
    return embedding_bag(row, table, per_sample_weights=weight, mode="sum")


def pick(values: Array, index: Array) -> Array:
    """Look each shop's values up: [B, ...], counted as flat, at [B, ...]."""
    if isinstance(values, np.ndarray):
        return values.take(index)
    return values.flatten(1).gather(1, index.flatten(1)).view_as(index)


def least(values: Array) -> Array:
    """Take the minimum over axis 1, and keep that axis."""
    return values.min(1, keepdims=True) if isinstance(values, np.ndarray) else values.amin(1, keepdim=True)


def smallest(values: Array, count: int) -> Array:
    """Return the places of each shop's least values, the least first: [B, X] -> [B, count]."""
    if isinstance(values, np.ndarray):
        return values.argsort(1, kind="stable")[:, :count]
    return values.topk(count, largest=False).indices


def at_least(values: Array, low: float) -> Array:
    return np.maximum(values, low) if isinstance(values, np.ndarray) else values.clamp(min=low)


def add_up(amount: Array, index: Array, size: int) -> Array:
    """Add each shop's amounts at their index: [B, ...] -> [B, size]."""
    if isinstance(amount, np.ndarray):
        return np.bincount(index.ravel(), amount.ravel(), size)[None]
    return amount.new_zeros(len(amount), size).scatter_add(1, index.flatten(1), amount.flatten(1))
