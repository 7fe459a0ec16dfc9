"""Pydantic checks the problem's classes, and the JSON that they are read from, by their type annotations."""

import re
from functools import cache
from typing import Annotated, Any, get_type_hints

from pydantic import ConfigDict, Field, GetPydanticSchema, ValidationError
from pydantic_core import core_schema
from typing_extensions import TypedDict

from prolns.support.errors import InputError, quoted
from prolns.support.settings import LARGEST, adapter

Time = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST, allow_inf_nan=False)]  # in minutes from minute 0
# An index may be written as 3.0, since some writers of JSON know no integers, but not as "3" or true.
_WHOLE = core_schema.chain_schema([core_schema.float_schema(strict=True), core_schema.int_schema()])
Index = Annotated[int, GetPydanticSchema(lambda *_: _WHOLE)]
NO_OTHER_KEYS = ConfigDict(extra="forbid")
CAUSES = {  # by pydantic's type of error, where its own words speak of Python
    "missing": "is missing",
    "too_short": "is empty",
    "extra_forbidden": "is not a known key",
    "unexpected_keyword_argument": "is not a known key",
}


def validated(kind: Any, value: Any) -> Any:
    """Return the value as this type, or raise InputError with the place, as in `job 3, operation 0`, and the cause."""
    try:
        return adapter(kind).validate_python(value)
    except ValidationError as error:
        first = error.errors()[-1 if error.errors()[0]["type"] == "missing" else 0]  # it may be misspelt
        place = ", ".join(str(part)[:50] for part in first["loc"])
        place = re.sub(r"operations, (\d+), ", r"operation \1, option, ", place)
        place = re.sub(r"s?, (\d+)", r" \1", place)
        own = first["msg"].removeprefix("Value error, ")  # as an InputError has raised it
        cause = own if first["type"] in ("value_error", "too_long") else f"{own}, not {quoted(first['input'])}"
        cause = CAUSES.get(first["type"], cause)
        raise InputError(f"{place}: {cause}" if place else cause) from None


class Validated:
    """The base of a frozen dataclass that checks its fields as it is made, and turns lists into tuples."""

    __pydantic_config__ = NO_OTHER_KEYS

    def __post_init__(self) -> None:
        vars(self).update(validated(_fields_of(type(self)), vars(self)))  # type: ignore[arg-type]


@cache
def _fields_of(kind: type) -> Any:
    return TypedDict(kind.__name__, get_type_hints(kind, include_extras=True))  # type: ignore[operator]
