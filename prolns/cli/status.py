"""How a command ends: bad input becomes one line and an exit status, and Ctrl-C loses no work."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event

from prolns.report.screen import tell
from prolns.support.errors import InputError, InputWarning
from prolns.support.user_code import place_of

BAD_INPUT = 2
INTERRUPTED = 130


def exit_status(command: Callable[[], int | None]) -> int:
    """Run a command. An error in a user's own code becomes one line, and a fault of prolns keeps its traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no crash
    try:
        with warnings.catch_warnings(action="always", category=InputWarning), reporting_bad_input(Event()):
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}", stderr=True)
            return command() or 0
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        tell("interrupted", stderr=True)
        return INTERRUPTED
    except Exception as error:
        if not (place := place_of(error)):
            raise
        tell(f"error: {place}: {type(error).__name__}: {error}", stderr=True)
    return BAD_INPUT


@contextmanager
def reporting_bad_input(failed: Event) -> Iterator[None]:
    """Say what was wrong, set the event, and go on after the block."""
    try:
        yield
    except BrokenPipeError:  # the reader of the output has left, which is no fault of the input
        raise
    except (InputError, OSError) as error:
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        tell(f"error: {cause}", stderr=True)
        failed.set()


@contextmanager
def deferred_interrupt() -> Iterator[Event]:
    """The first Ctrl-C only sets the event, so that the best schedule so far is written. A second one stops at once."""
    event = Event()

    def handle(*_: object) -> None:
        if event.is_set():
            raise KeyboardInterrupt
        event.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield event
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
