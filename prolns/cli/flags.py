"""This module derives a command's flags from dataclasses of settings, by way of pydantic's JSON schema."""

import argparse
import ast
import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any, NoReturn

from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import PydanticOmit

from prolns import __version__
from prolns.support.errors import InputError
from prolns.support.settings import adapter, flag


class FlagParser(argparse.ArgumentParser):
    """Only the flags that were given are in its namespace. Their values are checked by the dataclasses."""

    def __init__(self, description: str):
        super().__init__(
            description=description, allow_abbrev=False, argument_default=argparse.SUPPRESS, conflict_handler="resolve"
        )
        self.add_argument("--version", action="version", version=f"prolns {__version__}")

    def add_settings(self, settings: type, repeated: Sequence[str] = ()) -> None:
        """Add a flag for each field, in a group for each base class. The `repeated` ones gather their values."""
        for part in filter(is_dataclass, reversed(settings.__mro__)):
            schemas = adapter(part).json_schema(schema_generator=_WithoutCode)["properties"]
            group = self.add_argument_group((part.__doc__ or "").split(".")[0])
            for name in filter(schemas.__contains__, inspect.get_annotations(part)):
                schema = schemas[name]
                keywords = _keywords(schema) | schema.get("flag", {})
                if name in repeated:
                    keywords |= {"action": "append", "nargs": None}
                meaning = schema["description"] + (f" Default: {schema['default']}." if schema.get("default") else "")
                option = keywords.pop("name", flag(name.removesuffix("s") if "const" in keywords else name))
                group.add_argument(option, dest=name, help=meaning.replace("%", "%%"), **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


class _WithoutCode(GenerateJsonSchema):
    """Leaves out what no flag can give, such as a function."""

    def handle_invalid_for_json_schema(self, *_: Any) -> NoReturn:
        raise PydanticOmit


def _keywords(schema: dict[str, Any]) -> dict[str, Any]:
    """Turn a field's JSON schema into keywords of `add_argument`. Of a union, the last plain type counts."""
    match schema:
        case {"anyOf": alternatives}:
            return _keywords([{}, *(one for one in alternatives if one.get("type", "null") != "null")][-1])
        case {"enum": words}:
            return {"metavar": "|".join(words)}
        case {"prefixItems": items}:
            return _keywords(items[0]) | {"nargs": len(items)}
        case {"items": item}:
            return _keywords(item) | {"nargs": "+"}
        case {"type": "object"}:
            is_text = schema["additionalProperties"] == {"type": "string"}
            return {"action": _Pairs, "const": str if is_text else _literal, "metavar": "NAME=VALUE"}
        case {"type": "boolean"}:
            return {"action": argparse.BooleanOptionalAction}
        case {"type": "integer"}:
            return {"type": int, "metavar": "N"}
        case {"type": "number"}:
            return {"type": float, "metavar": "X"}
    return {"metavar": "PATH" if schema.get("format") == "path" else "TEXT"}


class _Pairs(argparse.Action):
    """Gathers NAME=VALUE in a dict, with `const` to read each value. A column's title may hold a `=` itself."""

    def __call__(self, parser: Any, namespace: Any, pair: Any, option_string: Any = None) -> None:
        name, equals, text = pair.rpartition("=") if self.const is str else pair.partition("=")
        if not equals:
            parser.error(f"{option_string} takes {self.metavar}, not {pair!r}")
        vars(namespace).setdefault(self.dest, {})[name] = self.const(text)


def _literal(text: str) -> object:
    """Read a value as Python would, or else as text."""
    with suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    return text
