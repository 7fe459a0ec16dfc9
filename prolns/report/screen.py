"""The terminal: users' names made safe to show, and progress bars."""

import sys

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn


def printable(text: object) -> str:
    """Return the text on one line, with control characters spelled out so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def tell(text: str, stderr: bool = False) -> None:
    """Print a line that may hold a user's names."""
    print(printable(text), file=sys.stderr if stderr else sys.stdout, flush=True)


def progress_bar(show: bool = True) -> Progress:
    """Return a bar that is drawn on a terminal only. Each of its tasks needs a `status`."""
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
        disable=not (show and sys.stderr.isatty()),
    )
