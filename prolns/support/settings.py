"""Typed settings. A dataclass declares each setting once, and pydantic derives its check and its help from that."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from prolns.support.errors import InputError, quoted

LARGEST = 1e9  # of any minutes, due date, power, intensity or rate

Count = Annotated[int, Field(strict=True, ge=1, le=10**15)]
Whole = Annotated[int, Field(strict=True, ge=0, le=10**15)]
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST, allow_inf_nan=False)]
Share = Annotated[float, Field(strict=True, ge=0, le=1, allow_inf_nan=False)]

T = TypeVar("T")


class Settings:
    """The base of such dataclasses. The docstring below a field is its help."""

    __pydantic_config__ = ConfigDict(use_attribute_docstrings=True, arbitrary_types_allowed=True)


def as_flag(**keywords: Any) -> Any:
    """Annotate a field with what its type does not say of its flag: its `name`, or keywords of `add_argument`."""
    return Field(json_schema_extra={"flag": keywords})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)  # building one reads the class's source


def plain_number(value: Any) -> Any:
    """Return NumPy's numbers as Python's, which torch, JSON and checkpoints expect, and anything else as it is."""
    return value.item() if type(value).__module__ == "numpy" and value.ndim == 0 else value


def as_list(given: Any) -> Any:
    """A single value needs no list around it."""
    return given if isinstance(given, list | tuple) else [given]


def without_none(values: dict[str, Any]) -> dict[str, Any]:
    """A value of None counts as not given."""
    return {name: value for name, value in values.items() if value is not None}


def checked(kind: type[T], values: dict[str, Any]) -> T:
    """Build the dataclass from a user's values. A value that does not fit raises InputError, which names its flag."""
    return checked_value("", kind, {name: plain_number(value) for name, value in values.items()})


def checked_value(name: str, kind: Any, value: Any) -> Any:
    """Return the value as this type, such as `Share` or a `Literal`, or raise InputError with pydantic's reason."""
    try:
        return adapter(kind).validate_python(plain_number(value))
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(own := first.get("ctx", {}).get("error"), InputError):  # as from a `__post_init__`
            raise own from None
        name = name or flag(str(first["loc"][0]))
        raise InputError(f"{name}: {first['msg']}, not {quoted(first['input'])}") from None
