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
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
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


@contextmanager
def _helper(work: Work, limit: Limit) -> Iterator[Callable[[], Plan | None]]:
    """Begin the work in a process of its own, and yield a function that waits for its plan. The block's end kills it.

    An exception in the work is raised again by that function. A process that dies loses only its own plan.
    """
    told_to_stop = Flag()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(work, limit.or_when(told_to_stop.is_set), sender), daemon=True)

    def plan() -> Plan | None:
        while not (limit() or receiver.poll(POLL_SECONDS)):
            pass
        told_to_stop.set()
        try:
            answer = pickle.loads(receiver.recv_bytes()) if receiver.poll(limit.overtime().share(0.5).seconds) else None
        except (EOFError, OSError):
            return None
        if isinstance(answer, Exception):
            raise answer
        return answer

    with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(OSError):
        process.start()
    with receiver:
        try:
            yield plan
        finally:
            if process.pid:
                process.kill()
                process.join()


def _serve(work: Work, limit: Limit, pipe: Connection) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        answer = pickle.dumps(work(limit))
    except Exception as error:
        lines = traceback.format_exc()
        error.add_note(f"It was raised in a helper process:\n{lines}")
        try:
            answer = pickle.dumps(error)
            pickle.loads(answer)
        except Exception:  # not every exception survives pickling
            answer = pickle.dumps(RuntimeError(lines))
    pipe.send_bytes(answer)


def _end_with_parent() -> None:
    """A parent that is killed has no time to kill its helpers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def beside(work: Work, limit: Limit, cores: int) -> AbstractContextManager[Callable[[], Plan | None]]:
    """Begin the work on a core of its own, and yield a function that waits for its plan. One core does it at once."""
    if cores > 1:
        return _helper(work, limit)
    plan = work(limit)
    return nullcontext(lambda: plan)


def in_parallel(works: Sequence[Work], limit: Limit, solved: Flag) -> list[Plan | None]:
    """Run the first work here and the others in helpers. Once `solved` is set, they all end."""
    if not limit.is_repeatable:  # a race would spoil an exact repeat
        limit = limit.or_when(solved.is_set)
    with ExitStack() as stack:
        helpers = [stack.enter_context(_helper(work, limit)) for work in works[1:]]
        return [works[0](limit), *(plan() for plan in helpers)]
