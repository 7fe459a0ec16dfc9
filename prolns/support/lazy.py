"""`functools.cached_property` without its lock, which stops the compiler before Python 3.12."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class lazy(Generic[T]):
    def __init__(self, compute: Callable[[Any], T]):
        self.compute = compute
        self.name = compute.__name__

    def __get__(self, owner: Any, kind: object = None) -> T:
        value = self.compute(owner)
        setattr(owner, self.name, value)
        return value
