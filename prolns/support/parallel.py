"""Several processes under torchrun. Alone, a process is rank 0 of a world of 1, and all of this does nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib import import_module
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn.utils import parameters_to_vector


@contextmanager
def process_group(device: torch.device, asked_for: str = "auto") -> Iterator[None]:
    """Join the other ranks. `device` is the current one, and `asked_for` the name that the user gave it by."""
    if world_size() == 1 or dist.is_initialized():
        yield
        return
    # The first optimizer imports this module, whose default arguments would then hold the group for good. The group's
    # threads would outlive `destroy_process_group`, and now and then abort the process as it exits.
    import_module("torch.distributed.nn")
    dist.init_process_group(backend_for(device, asked_for), timeout=timedelta(days=7))  # ranks may differ in load
    try:
        yield
    finally:
        dist.destroy_process_group()


def backend_for(device: torch.device, asked_for: str) -> str:
    """NCCL refuses two ranks on one GPU, as when all were sent to `cuda:1`. Gloo takes them."""
    gpus = 1 if ":" in asked_for else torch.cuda.device_count()
    has_own_gpu = device.type == "cuda" and int(os.environ.get("LOCAL_WORLD_SIZE", 1)) <= gpus
    return "nccl" if has_own_gpu and dist.is_nccl_available() else "gloo"


def rank() -> int:
    return int(os.environ["RANK"]) if world_size() > 1 else 0


def world_size() -> int:
    """A launcher sets all of these. A cluster may set WORLD_SIZE alone, for its own ends."""
    is_launched = all(map(os.getenv, ("WORLD_SIZE", "RANK", "MASTER_ADDR", "MASTER_PORT")))
    return int(os.environ["WORLD_SIZE"]) if is_launched else 1


def from_every_rank(value: Any) -> list[Any]:
    """Return each rank's `value`, in order of rank."""
    values = [value] * world_size()
    if world_size() > 1:
        dist.all_gather_object(values, value)
    return values


def average(*tensors: Tensor | None) -> None:
    """Replace each tensor by its mean over the ranks, all in one message."""
    if world_size() > 1 and dist.is_initialized():
        present = [tensor for tensor in tensors if tensor is not None]  # a frozen layer has no gradient
        dist.all_reduce(total := parameters_to_vector(present))
        for tensor, part in zip(present, total.split([x.numel() for x in present]), strict=True):
            tensor.copy_(part.view_as(tensor) / world_size())
