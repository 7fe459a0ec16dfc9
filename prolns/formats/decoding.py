"""This module turns a file's bytes into text, and text into JSON values."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from prolns.support.errors import InputError, quoted

MAX_BYTES = 512 * 2**20
ZIP = b"PK\x03\x04"  # the first bytes of an .xlsx workbook


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            if path.stat().st_size > MAX_BYTES or len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
                raise InputError(f"is larger than the limit of {MAX_BYTES // 2**20} MiB")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    return data


def read_text(path: Path) -> str:
    return decode(read_bytes(path), None, [])


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode UTF-8, or UTF-16. Other text is in `encoding`, or else in Windows-1252."""
    for name in (json.detect_encoding(data), encoding or "Windows-1252"):
        with suppress(ValueError, LookupError):
            if "\0" not in (text := data.decode(name)):
                break
    else:
        raise InputError(
            f"is not text in UTF-8 or {quoted(name)}; "
            "save it as .xlsx or as UTF-8, or name its encoding, as in --encoding cp1250"
        )
    if name == "Windows-1252":
        notes.append("is not UTF-8, and was read as Windows-1252; if names look wrong, give its --encoding")
    if not text.strip():
        raise InputError("is empty")
    return re.sub("\r\n?", "\n", text)


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = {}
    for key, value in pairs:
        if key in values:
            raise InputError(f"key {quoted(key)} appears twice in one object")
        values[key] = value
    return values
