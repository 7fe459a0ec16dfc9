"""The error and the warnings that prolns raises, and help with their wording."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A file, flag or argument that cannot be used. The message names the place and the cause."""


class InputWarning(UserWarning):
    """Something that can be used, but hardly as the user meant it."""


class BoundFault(RuntimeWarning):
    """A lower bound came out above a feasible schedule. That is a fault of prolns, and an error in its tests."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """Return a user's value, short and on one line, for a message."""
    text = repr(value)
    return text if len(text) <= 50 else text[:47] + "..."


def first_lines(error: Exception) -> str:
    """Return a library's error, short and on one line, for a message."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return f"{type(error).__name__}: {' '.join(lines[:2])[:200]}"


def check_names(given: Collection[str], known: Collection[str], what: str) -> None:
    """Refuse a keyword that is not known."""
    for unknown in sorted(set(given).difference(known)):
        [nearest] = get_close_matches(unknown.lower()[:100], known, n=1, cutoff=0)
        raise InputError(f"unknown {what} {unknown!r}; the nearest known one is {nearest!r}")
