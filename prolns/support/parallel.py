"""Several processes under torchrun. Alone, a process is rank 0 of a world of 1, and all of this does nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib import import_module
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn

from prolns.support.errors import InputError


@contextmanager
def process_group(device: torch.device, asked_for: str = "auto") -> Iterator[None]:
    """`asked_for` is the name that the device was given by, which tells whether all ranks were sent to one GPU."""
    if world_size() == 1 or dist.is_initialized():
        yield
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    # The first optimiser imports this module, whose default arguments would then hold the group for good. The group's
    # threads would outlive `destroy_process_group`, and now and then abort the process as it exits.
    import_module("torch.distributed.nn")
    dist.init_process_group(backend_for(device, asked_for), timeout=timedelta(days=7))  # ranks may differ in load
    try:
        yield
    finally:
        dist.destroy_process_group()


def backend_for(device: torch.device, asked_for: str) -> str:
    """NCCL refuses two ranks on one GPU; gloo takes them."""
    neighbours = int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    if device.type != "cuda" or not dist.is_nccl_available() or (neighbours > 1 and ":" in asked_for):
        return "gloo"
    return "nccl" if neighbours <= torch.cuda.device_count() else "gloo"


def rank() -> int:
    return int(os.environ["RANK"]) if world_size() > 1 else 0


def world_size() -> int:
    """A launcher sets all of these. A cluster may set WORLD_SIZE alone, for its own ends."""
    launched = all(name in os.environ for name in ("WORLD_SIZE", "RANK", "MASTER_ADDR", "MASTER_PORT"))
    return int(os.environ["WORLD_SIZE"]) if launched else 1


def from_every_rank(value: Any) -> list[Any]:
    """Return each rank's `value`, in order of rank."""
    values = [value] * world_size()
    if world_size() > 1:
        dist.all_gather_object(values, value)
    return values


@contextmanager
def refusing_together() -> Iterator[None]:
    """If the block raises InputError on any rank, raise it on all, so that none waits for another for ever."""
    refusal = None
    try:
        yield
    except InputError as error:
        refusal = str(error)
    for message in filter(None, from_every_rank(refusal)):
        raise InputError(message)


def mean(tensor: Tensor) -> Tensor:
    """Return the mean over the ranks."""
    total = tensor.clone()
    dist.all_reduce(total)
    return total / world_size()


def average_gradients(network: nn.Module) -> None:
    """Ranks that start equal and step on the same mean gradient stay equal."""
    gradients = [parameter.grad for parameter in network.parameters() if parameter.grad is not None]
    flat = mean(nn.utils.parameters_to_vector(gradients))
    for gradient, part in zip(gradients, flat.split([g.numel() for g in gradients]), strict=True):
        gradient.copy_(part.view_as(gradient))
