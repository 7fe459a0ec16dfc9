"""What `--device` means, the cores and memory that a process may use, and torch's global state while prolns works."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import psutil
import torch

from prolns.support.errors import InputError, quoted, warn


def why_no_cuda() -> str:
    """Say why `auto` took the CPU, and what would change that."""
    advice = "for a GPU, install a build that suits your driver, as https://pytorch.org/get-started/locally shows"
    if torch.version.cuda is None:
        return f"torch {torch.__version__} was built without CUDA; {advice}"
    if not torch.cuda.is_available():
        return f"torch {torch.__version__} finds no GPU with a driver for CUDA {torch.version.cuda}; {advice}"
    return f"torch {torch.__version__} cannot run on this GPU; {advice}"


def pick_device(name: str | torch.device, auto: str = "cuda") -> torch.device:
    """`auto` is the GPU where there is one (under torchrun, this rank's), unless the caller prefers the CPU."""
    name = str(name)
    if name == "auto":
        try:
            return pick_device(auto if torch.cuda.is_available() else "cpu")
        except InputError as error:  # as with an old driver, or a GPU that this torch has no kernels for
            warn(f"{str(error).rpartition(';')[0]}; using the CPU")
            return torch.device("cpu")
    if name == "cuda" and torch.cuda.is_available():
        name = f"cuda:{int(os.environ.get('LOCAL_RANK', 0)) % torch.cuda.device_count()}"
    if name.startswith("mps"):
        cause = "it lacks float64 and some operations that prolns uses"
        raise InputError(f"device 'mps' is not supported: {cause}; try cpu")
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).add(1).tolist()
    except Exception as error:  # each missing backend fails in its own way
        cause = str(error).strip().split("\n")[0][:200]
        raise InputError(f"device {quoted(name)} is not available here ({cause}); try auto or cpu") from None
    return device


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
    if not tf32:
        yield
        return
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("high")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)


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


CGROUP = Path("/sys/fs/cgroup")


def _numbers(*files: str) -> list[float]:
    """Return the numbers in these files of the container; none if one is missing, or sets no limit."""
    try:
        return [float(word) for file in files for word in (CGROUP / file).read_text().split()]
    except (OSError, ValueError):
        return []


def core_quota() -> int:
    """Return the cores that a container may keep busy, which `os.sched_getaffinity` does not see."""
    quota, period = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us") or (-1, 1)
    return max(1, math.floor(quota / period + 0.25)) if quota > 0 else os.cpu_count() or 1


def free_bytes(device: torch.device) -> float:
    """Return the memory that is left on a GPU, or else on this machine and in its container."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0]
    limit, used = (
        _numbers("memory.max", "memory.current")
        or _numbers("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes")
        or (math.inf, 0)
    )
    return min(psutil.virtual_memory().available, limit - max(0, used - _page_cache()))


def _page_cache() -> float:
    """Return the bytes of files that count as the container's use, but that the kernel gives up when it must."""
    for file in (CGROUP / "memory.stat", CGROUP / "memory/memory.stat"):
        if file.is_file():
            sizes = dict(line.split() for line in file.read_text().splitlines())
            return float(sizes.get("active_file", 0)) + float(sizes.get("inactive_file", 0))
    return 0.0
