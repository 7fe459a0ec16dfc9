"""What `--device` means."""

import os

import torch

from prolns.errors import InputError, quoted


def pick_device(name: str) -> torch.device:
    """`auto` is CUDA where there is one (under torchrun, this rank's GPU), and else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cuda" and torch.cuda.is_available():
        name = f"cuda:{int(os.environ.get('LOCAL_RANK', 0)) % torch.cuda.device_count()}"
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).tolist()
    except Exception:  # each missing backend fails in its own way
        raise InputError(f"device {quoted(name)} is not available here; try auto or cpu") from None
    return device
