"""What `--device` means, the cores and memory that a process may use, and torch's global state while prolns works."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import joblib
import psutil
import torch

from prolns.support.errors import InputError, first_lines, quoted


def why_no_cuda() -> str:
    """Say why `auto` took the CPU, and what would change that."""
    if sys.platform == "darwin":
        return "prolns does not use a Mac's GPU"
    cause = f"finds no GPU with a driver for CUDA {torch.version.cuda}" if torch.version.cuda else "has no CUDA"
    return f"torch {torch.__version__} {cause}; https://pytorch.org/get-started/locally has the builds for a GPU"


def pick_device(name: str | torch.device, auto: str = "cuda") -> torch.device:
    """`auto` is the GPU where there is one (under torchrun, this rank's), unless the caller prefers the CPU."""
    name = str(name)
    if name == "auto":
        name = auto if torch.cuda.is_available() else "cpu"
    if name == "cuda" and torch.cuda.is_available():
        name = f"cuda:{int(os.environ.get('LOCAL_RANK', 0)) % torch.cuda.device_count()}"
    try:
        torch.zeros(1, dtype=torch.float64, device=name).add(1).tolist()  # prolns needs float64, which mps lacks
    except Exception as error:  # each missing backend fails in its own way
        raise InputError(f"device {quoted(name)} cannot be used ({first_lines(error)}); try --device cpu") from None
    return torch.device(name)


@contextmanager
def on_device(device: torch.device) -> Iterator[None]:
    """Make a GPU the current one, as streams and CUDA graphs go by that. The caller's seeds are given back after."""
    is_cuda = device.type == "cuda"
    gpus = range(torch.cuda.device_count()) if is_cuda else []  # `torch.manual_seed` seeds them all
    with torch.cuda.device(device) if is_cuda else nullcontext(), torch.random.fork_rng(devices=gpus):
        yield


@contextmanager
def matmul_precision(tf32: bool) -> Iterator[None]:
    """With `tf32`, let a GPU multiply matrices in TensorFloat-32 inside the block."""
    matmul = torch.backends.cuda.matmul
    before = matmul.fp32_precision
    matmul.fp32_precision = "tf32" if tf32 else before
    try:
        yield
    finally:
        matmul.fp32_precision = before


class _Borrowed:
    """Torch's settings belong to the process, so the first thread to borrow them notes what they were."""

    lock = threading.Lock()
    borrowers = 0
    threads = 1
    dtype = torch.float32
    in_thread = threading.local()


@contextmanager
def torch_defaults(one_thread: bool) -> Iterator[int]:
    """Make float32 the default, and yield how many cores are free for this call.

    With `one_thread`, torch starts no threads. Small tensors gain nothing from them, and a forked process hangs if it
    uses threads that its parent had started.
    """
    with _Borrowed.lock:
        if _Borrowed.borrowers == 0:
            _Borrowed.threads = torch.get_num_threads()
            _Borrowed.dtype = torch.get_default_dtype()
            torch.set_default_dtype(torch.float32)
        _Borrowed.borrowers += 1
        cores = _Borrowed.threads if _Borrowed.borrowers == 1 else 1
        is_nested = getattr(_Borrowed.in_thread, "is_inside", False)
        threads_after = torch.get_num_threads() if is_nested else _Borrowed.threads
        _Borrowed.in_thread.is_inside = True
        if one_thread:
            torch.set_num_threads(1)
    try:
        yield cores
    finally:
        with _Borrowed.lock:
            _Borrowed.borrowers -= 1
            _Borrowed.in_thread.is_inside = is_nested
            torch.set_num_threads(threads_after)
            if _Borrowed.borrowers == 0:
                torch.set_default_dtype(_Borrowed.dtype)


def core_quota() -> int:
    """Return the cores that this process may keep busy, also in a container."""
    return joblib.cpu_count()


def free_bytes(device: torch.device) -> float:
    return torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else psutil.virtual_memory().available
