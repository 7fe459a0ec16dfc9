"""What both commands share: flags from typed settings, one-line error messages, and exit codes."""

import argparse
import inspect
import os
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TextIO

from prolns import __version__
from prolns.report.text import printable
from prolns.support.errors import USERS_FILES, InputError, InputWarning
from prolns.support.settings import adapter, flag

BAD_INPUT = 2
INTERRUPTED = 130


class Parser(argparse.ArgumentParser):
    def __init__(self, description: str):
        super().__init__(description=description, allow_abbrev=False)
        self.add_argument("--version", action="version", version=f"prolns {__version__}")

    def add_settings(self, settings: type) -> None:
        """Add a group with a flag for each of a dataclass's own fields. A flag that is not given comes out as None."""
        group = self.add_argument_group((settings.__doc__ or "").rstrip("."))
        schemas = adapter(settings).json_schema()["properties"]
        for name in inspect.get_annotations(settings):
            schema = schemas[name]
            meaning = schema["description"].replace("%", "%%")
            if schema["default"] is not False and schema["default"] not in (None, ""):
                meaning += f" Default: {schema['default']}."
            keywords = _keywords(schema.get("anyOf", [schema]))
            option = flag(name.removesuffix("s") if keywords.get("action") == "append" else name)
            group.add_argument(option, dest=name, help=meaning, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


def _keywords(alternatives: list[dict[str, Any]]) -> dict[str, Any]:
    """Turn a field's JSON schema into the keywords of `add_argument`."""
    schema = [one for one in alternatives if one.get("type") != "null"][-1]
    if "enum" in schema:
        return {"choices": schema["enum"]}
    if schema["type"] == "array":
        return _keywords([schema["items"]]) | {"nargs": "+"}
    by_type: dict[str, dict[str, Any]] = {
        "integer": {"type": int, "metavar": "N"},
        "number": {"type": float, "metavar": "X"},
        "string": {"metavar": "PATH" if schema.get("format") == "path" else "NAME"},
        "boolean": {"action": argparse.BooleanOptionalAction},
        "object": {"action": "append", "metavar": "NAME=VALUE"},
    }
    return by_type[schema["type"]]


def tell(text: str, file: TextIO | None = None, flush: bool = False) -> None:
    """Print a line that may hold a user's names."""
    print(printable(text), file=file, flush=flush)


def complain(error: InputError | OSError) -> None:
    text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    tell(f"error: {text}", sys.stderr)


def exit_status(command: Callable[[], int]) -> int:
    """Run a command. Bad input and errors in a user's own code become one line, with no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no crash
    USERS_FILES.clear()
    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}", sys.stderr)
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
    except Exception as error:
        if not USERS_FILES:  # a fault of prolns keeps its traceback
            raise
        complain(InputError(f"{_place_in_users_code(error)}: {type(error).__name__}: {error}"))
        return BAD_INPUT


def _place_in_users_code(error: Exception) -> str:
    """Name the innermost line that is neither prolns's nor a library's; failing that, the user's files."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}"
    libraries = [Path(__file__).parents[1], *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib"))]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if path in USERS_FILES or (path.is_file() and not any(map(path.is_relative_to, libraries))):
            return f"{path}, line {frame.lineno}, in {frame.name}"
    return ", ".join(sorted(map(str, USERS_FILES)))
