"""Checks of single values, with messages that name them."""

from collections.abc import Collection
from numbers import Integral, Real

from prolns.support.errors import InputError, quoted
from prolns.support.settings import LARGEST, plain_number  # noqa: F401


def check_number(name: str, value: object, low: float = 0.0, high: float = LARGEST) -> None:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real)) or value != value:
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    if value < low:
        wanted = "must not be negative" if low == 0 else f"must be at least {low:g}"
        raise InputError(f"{name} {wanted}, but is {quoted(value)}")
    if not value <= high:
        raise InputError(f"{name} must be at most {high:g}, but is {quoted(value)}")


def check_whole(name: str, value: object, low: int = 0, high: float = LARGEST) -> None:
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    check_number(name, value, low, high)


def check_choice(name: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {quoted(value)}")


def is_plain(value: object) -> bool:
    """Return whether a checkpoint and a settings file can both hold the value."""
    if isinstance(value, dict):
        return all(type(key) is str and is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return type(value) in (bool, int, float, str, type(None))
