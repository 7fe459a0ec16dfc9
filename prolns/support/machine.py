"""What this machine gives a process, a container's limits included."""

import math
import os
from pathlib import Path

import psutil
import torch

CGROUP = Path("/sys/fs/cgroup")


def _numbers(*files: str) -> list[float]:
    """Those in the container's files; none if one is missing, or sets no limit."""
    try:
        return [float(word) for file in files for word in (CGROUP / file).read_text().split()]
    except (OSError, ValueError):
        return []


def core_quota() -> int:
    """The cores that a container may keep busy, which `os.sched_getaffinity` does not see."""
    quota, period = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us") or (-1, 1)
    return max(1, math.floor(quota / period + 0.25)) if quota > 0 else os.cpu_count() or 1


def free_bytes(device: torch.device) -> float:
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
