"""The terminal: users' names made safe to show, and progress bars."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn


def printable(text: object) -> str:
    """Return the text on one line, with control characters spelled out so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def tell(text: str, stderr: bool = False) -> None:
    """Print a line that may hold a user's names."""
    print(printable(text), file=sys.stderr if stderr else sys.stdout, flush=True)


def progress_bar() -> Progress:
    """Return a bar that is drawn on a terminal only, and by one rank. Each of its tasks needs a `status`."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # else `> log` would lose what is printed meanwhile
        refresh_per_second=4,
        speed_estimate_period=1800,  # one iteration of the paper's training takes minutes
        disable=not sys.stderr.isatty() or os.environ.get("RANK", "0") != "0",
    )


@contextmanager
def working(subject: str) -> Iterator[Callable[[float], None]]:
    """Show a bar while the block runs. Yield a function that takes the share done, where that is known."""
    with progress_bar() as bar:
        task = bar.add_task(printable(subject), total=None, status="")
        yield lambda share: bar.update(task, total=1, completed=share)
