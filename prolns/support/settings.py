"""Typed settings. A dataclass declares each setting once, and pydantic derives its check and its help from that."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from prolns.support.checks import LARGEST, plain_number
from prolns.support.errors import InputError, quoted

Count = Annotated[int, Field(strict=True, ge=1, le=10**15)]
Whole = Annotated[int, Field(strict=True, ge=0, le=10**15)]
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST, allow_inf_nan=False)]
Share = Annotated[float, Field(strict=True, ge=0, le=1, allow_inf_nan=False)]

T = TypeVar("T")


class Settings:
    """The base of such dataclasses. The docstring below a field is its help."""

    __pydantic_config__ = ConfigDict(use_attribute_docstrings=True, arbitrary_types_allowed=True)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)  # building one reads the class's source


def checked(kind: type[T], values: dict[str, Any]) -> T:
    """Build the dataclass from a user's values. A value that does not fit raises InputError, which names its flag."""
    try:
        return adapter(kind).validate_python({name: plain_number(value) for name, value in values.items()})
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:  # raised by the dataclass's own `__post_init__`
            raise first["ctx"]["error"] from None
        name = str(first["loc"][0])
        wanted = first["msg"].replace("Input should", "must").replace("greater than or equal to", "at least")
        wanted = wanted.replace("less than or equal to", "at most").replace("a valid integer", "a whole number")
        raise InputError(f"{flag(name)} {wanted}, not {quoted(values[name])}") from None
