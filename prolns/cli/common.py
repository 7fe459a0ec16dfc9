"""What both commands share: flag errors, messages, progress bars and exit codes."""

import argparse
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

from rich.console import Console
from rich.progress import BarColumn, Progress, Task, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.progress_bar import ProgressBar

from prolns import __version__
from prolns.errors import InputError
from prolns.report.text import printable

BAD_INPUT, INTERRUPTED = 2, 130


class Parser(argparse.ArgumentParser):
    def __init__(self, description: str):
        super().__init__(description=description, allow_abbrev=False)
        self.add_argument("--version", action="version", version=f"prolns {__version__}")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


def console(stderr: bool = False) -> Console:
    """Markup is off, so that users' names stay text. Piped output is plain and never wrapped."""
    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if terminal else 10_000
    return Console(stderr=stderr, force_terminal=terminal, width=width, markup=False, highlight=False, emoji=False)


class _ClockBar(BarColumn):
    """Fills by itself, as the task's total is seconds."""

    def render(self, task: Task) -> ProgressBar:
        return super().render(replace(task, completed=task.elapsed or 0))


def progress_bar(show: bool, timed: bool = False) -> Progress:
    screen = console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        _ClockBar() if timed else BarColumn(),
        TimeElapsedColumn() if timed else TimeRemainingColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=screen,
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=1800,  # one iteration of the paper's training takes minutes
        disable=not (show and screen.is_terminal),
    )


def complain(error: InputError | OSError) -> None:
    text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    print(f"error: {printable(text)}", file=sys.stderr)


def exit_status(command: Callable[[], int]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no crash
    try:
        return command()
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        complain(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
