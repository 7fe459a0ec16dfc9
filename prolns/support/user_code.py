"""This module loads what a user names as `FILE.py:NAME`: a network, an operator or an objective."""

import importlib.util
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from prolns.support.errors import InputError, quoted

_FOLDERS: set[Path] = set()  # of the files that were loaded


def load_object(reference: str) -> Any:
    """Return NAME from `FILE.py:NAME`. This runs the file, so never pass it a name that a stored file gave."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"{quoted(reference)} is neither a known name nor FILE.py:NAME")
    path = Path(file).resolve()
    if not path.is_file():
        raise InputError(f"{file}: no such file")
    _FOLDERS.add(path.parent)
    module = _import_file(path, path.read_bytes())
    if not hasattr(module, name):
        raise InputError(f"{file}: has no {quoted(name)}")
    return getattr(module, name)


@cache
def _import_file(path: Path, content: bytes) -> ModuleType:
    """Run the file once for each content. It keeps its own name if that is free, so other processes can unpickle."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that the file can import its neighbours
    name = path.stem.replace(".", "_")
    importlib.invalidate_caches()
    found = None if name == "__main__" else importlib.util.find_spec(name)
    if found is None or found.origin != str(path):
        name = f"prolns_user_{name}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(content, path, "exec"), vars(module))
    return module


def place_of(error: Exception) -> str | None:
    """Name the user's line that raised an error, perhaps through a library. Return None if prolns raised it."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if path.is_relative_to(Path(__file__).parents[1]):
            break
        if path.parent in _FOLDERS:
            return f"{path}, line {frame.lineno}, in {frame.name}"
    return None
