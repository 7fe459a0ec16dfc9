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
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection

import torch

from prolns.problem.plan import Plan
from prolns.support.clock import Limit
from prolns.support.devices import core_quota

MOST_CORES = 16
POLL_SECONDS = 0.005
CAN_FORK = sys.platform == "linux"

Work = Callable[[Limit], Plan | None]


def usable_cores(device: torch.device, threads: int) -> int:
    can_fork = CAN_FORK and device.type == "cpu" and not multiprocessing.current_process().daemon
    return min(threads, core_quota(), MOST_CORES) if can_fork else 1


class Flag:
    """An event that forked processes share. Unlike `multiprocessing.Event`, it has no lock for a killed one to hold."""

    def __init__(self) -> None:
        self.byte = mmap.mmap(-1, 1)

    def set(self) -> None:
        self.byte[0] = 1

    def is_set(self) -> bool:
        return bool(self.byte[0])


class Helper:
    """Work in a process of its own, which is killed when the `with` block ends.

    An exception in the work is raised again by `plan`. A process that dies loses only its own plan.
    """

    def __init__(self, work: Work, limit: Limit):
        self.told_to_stop = Flag()
        self.limit = limit.or_when(self.told_to_stop.is_set)
        context = multiprocessing.get_context("fork")
        self.receiver, sender = context.Pipe(duplex=False)
        self.process = context.Process(target=self._serve, args=(work, sender, os.getpid()), daemon=True)
        with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(OSError):
            self.process.start()

    def _serve(self, work: Work, pipe: Connection, parent: int) -> None:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            plan = work(self.limit)
            answer = plan and [tensor.numpy() for tensor in plan]
        except Exception as error:
            answer = _portable(error)  # type: ignore[assignment]
        pipe.send_bytes(pickle.dumps(answer))

    def plan(self) -> Plan | None:
        """Wait for the work's plan, but only a little past its limit."""
        overtime = None
        while not self.receiver.poll(POLL_SECONDS):
            if self.limit():
                self.told_to_stop.set()
                overtime = overtime or self.limit.overtime().share(0.5)
                if overtime():
                    return None
        try:
            answer = pickle.loads(self.receiver.recv_bytes())
        except (EOFError, OSError):
            return None
        if isinstance(answer, Exception):
            raise answer
        return answer and Plan(*map(torch.from_numpy, answer))

    def __enter__(self) -> "Helper":
        return self

    def __exit__(self, *_: object) -> None:
        if self.process.pid is not None:
            self.process.kill()
            self.process.join()
        self.receiver.close()


def _portable(error: Exception) -> Exception:
    """Return the error in a form that survives pickling, with its traceback as a note."""
    lines = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"It was raised in a helper process:\n{lines}")
    return error


def _end_with(parent: int) -> None:
    """End this process with its parent, which has no time to kill its helpers if it is killed itself."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


@contextmanager
def beside(work: Work, limit: Limit, cores: int) -> Iterator[Callable[[], Plan | None]]:
    """Begin the work on a core of its own, and yield a function that waits for its plan. One core does it only then."""
    if cores == 1:
        yield partial(work, limit)
        return
    with Helper(work, limit) as helper:
        yield helper.plan


def in_parallel(works: Sequence[Work], limit: Limit, solved: Flag) -> list[Plan | None]:
    """Run the first work here and the others in helpers. Once `solved` is set, they all end."""
    if not limit.is_repeatable:  # a race would spoil an exact repeat
        limit = limit.or_when(solved.is_set)
    with ExitStack() as stack:
        helpers = [stack.enter_context(Helper(work, limit)) for work in works[1:]]
        return [works[0](limit), *(helper.plan() for helper in helpers)]
