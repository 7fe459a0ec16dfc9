"""Atomic writes, so that a reader sees the old file or the whole new one; and where the shipped files are."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from prolns.support.errors import InputError


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a binary file that replaces `path` only if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid4().hex}.tmp")
    try:
        with scratch.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            scratch.replace(path)
        except PermissionError:  # on Windows, while another program is reading the old file
            time.sleep(2)
            scratch.replace(path)
    except OSError as error:  # name the user's file, not the scratch one
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def make_writable_folder(folder: Path) -> None:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{folder}: --out must be a folder that can be written to")


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic_write(path) as file:
        file.write(text.encode(encoding, errors="backslashreplace"))


def shipped(folder: str, name: str) -> Path:
    """A wheel holds `checkpoints/` and `instances/` inside the package; a checkout holds them beside it."""
    package = Path(__file__).parents[1]
    return (package if (package / folder).is_dir() else package.parent) / folder / name
