"""Use several cores: the search's tensors are too small to split among threads, so each core runs its own search."""

import mmap
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

import torch

from prolns.clock import Budget
from prolns.problem.plan import Plan
from prolns.problem.shops import Shops

MAX_ISLANDS = 16
LARGE = 3000  # operations from which tensors are large enough for torch's own threads

Search = Callable[[int, Budget], tuple[Plan | None, bool]]  # (island, budget) -> its best plan, and whether optimal


@contextmanager
def threads_for(shop: Shops) -> Iterator[int]:
    """Run torch on one thread if the shop is small, and yield the number of islands that the cores are kept for."""
    threads = torch.get_num_threads()
    if shop.device.type != "cpu" or shop.n_operations >= LARGE:
        yield 1
        return
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    torch.set_num_threads(1)
    try:
        yield min(threads, MAX_ISLANDS) if can_fork else 1
    finally:
        torch.set_num_threads(threads)


def on_islands(search: Search, n_islands: int, budget: Budget) -> list[Plan]:
    """Run island 0 here and the others in forked processes. An island that fails only loses its own plan."""
    finished = mmap.mmap(-1, 1)  # one byte that all the processes share

    def run(island: int) -> Plan | None:
        part = budget.part(1.0)
        part.cancelled = lambda: bool(finished[0]) or budget.cancelled()
        plan, optimal = search(island, part)
        if budget.cancelled() or (optimal and budget.iterations is None):  # a race would spoil an exact repeat
            finished[0] = 1
        return plan

    def helper(island: int, pipe: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        plan = run(island)
        pipe.send(plan and [tensor.tolist() for tensor in plan])

    helpers = []
    try:
        for island in range(1, n_islands):
            context = multiprocessing.get_context("fork")
            receiver, sender = context.Pipe(duplex=False)
            process = context.Process(target=helper, args=(island, sender), daemon=True)
            with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                try:
                    process.start()
                except OSError:
                    break
            helpers.append((process, receiver))
        plans = [run(0)]
        for _, receiver in helpers:
            plans.append(_receive(receiver, None if budget.iterations is not None else 0.05 + 0.02 * budget.seconds))
        return [plan for plan in plans if plan is not None]
    finally:
        for process, receiver in helpers:
            process.kill()
            process.join()
            receiver.close()


def _receive(pipe: Connection, patience: float | None) -> Plan | None:
    try:
        lists = pipe.recv() if pipe.poll(patience) else None
    except EOFError:
        return None
    return lists and Plan(*map(torch.tensor, lists))
