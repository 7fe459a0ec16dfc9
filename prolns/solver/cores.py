"""Use several cores. The tensors are too small to split among threads, so each core runs work of its own.

Helpers are forked, which takes milliseconds and needs no guard in the user's script. Only Linux forks safely.
"""

import mmap
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection

import torch

from prolns.problem.plan import Plan
from prolns.support.clock import Budget
from prolns.support.machine import core_quota

MOST_CORES = 16
GRACE_SECONDS, GRACE_SHARE = 0.06, 0.02  # that a helper has past its budget, to end its round and send its plan
POLL_SECONDS = 0.005
CAN_FORK = sys.platform == "linux"

Work = Callable[[Budget], Plan | None]


def usable_cores(device: torch.device, threads: int) -> int:
    can_fork = CAN_FORK and device.type == "cpu" and not multiprocessing.current_process().daemon
    return min(threads, core_quota(), MOST_CORES) if can_fork else 1


class Flag:
    """One byte that forked processes share."""

    def __init__(self) -> None:
        self.byte = mmap.mmap(-1, 1)

    def raise_if(self, condition: bool) -> bool:
        if condition:
            self.byte[0] = 1
        return condition

    def is_raised(self) -> bool:
        return bool(self.byte[0])


class Helper:
    """Work in a process of its own, which is killed when the `with` block ends. A failure loses only its own plan."""

    def __init__(self, work: Work, budget: Budget):
        self.told_to_stop, self.budget = Flag(), budget.part(1.0)
        self.budget.cancelled = lambda: self.told_to_stop.is_raised() or budget.cancelled()
        context = multiprocessing.get_context("fork")
        self.receiver, sender = context.Pipe(duplex=False)
        self.process = context.Process(target=self._serve, args=(work, sender, os.getpid()), daemon=True)
        with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(OSError):
            self.process.start()

    def _serve(self, work: Work, pipe: Connection, parent: int) -> None:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        plan = work(self.budget)
        pipe.send_bytes(pickle.dumps(plan and [tensor.numpy() for tensor in plan]))

    def is_done(self) -> bool:
        return self.receiver.poll()

    def plan(self) -> Plan | None:
        """Waits until a little past the budget; in a counted run, for as long as it takes."""
        grace = GRACE_SECONDS + GRACE_SHARE * self.budget.seconds
        while not self.receiver.poll(POLL_SECONDS):
            grace -= POLL_SECONDS * self.told_to_stop.raise_if(self.budget.expired())
            if grace < 0:
                return None
        try:
            arrays = pickle.loads(self.receiver.recv_bytes())
        except (EOFError, OSError):
            return None
        return arrays and Plan(*map(torch.from_numpy, arrays))

    def __enter__(self) -> "Helper":
        return self

    def __exit__(self, *_: object) -> None:
        if self.process.pid is not None:
            self.process.kill()
            self.process.join()
        self.receiver.close()


def _end_with(parent: int) -> None:
    """A parent that is killed has no time to kill its helpers."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def side_by_side(works: Sequence[Work], budget: Budget, solved: Flag) -> list[Plan | None]:
    """Run the first work here and the others in helpers. Once `solved` is raised, they all end."""
    part = budget.part(1.0)
    if budget.iterations is None:  # a race would spoil an exact repeat
        part.cancelled = lambda: solved.is_raised() or budget.cancelled()
    with ExitStack() as stack:
        helpers = [stack.enter_context(Helper(work, part)) for work in works[1:]]
        return [works[0](part), *(helper.plan() for helper in helpers)]
