"""This module turns a file's bytes into text, and text into JSON values, and refuses what is doubtful in either.

Almost any bytes decode as Windows-1252, so that guess is checked for the letter patterns that other code pages leave.
In JSON, a repeated key, an unknown key or a wrong type is refused by name.
"""

import codecs
import json
import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from prolns.formats.hints import Hints
from prolns.support.errors import InputError, at, nearest, quoted

MAX_BYTES = 512 * 2**20
ADVICE = "save the file as UTF-8, or name its encoding, as in --encoding cp1250"
WORKBOOK, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # the first bytes of .xlsx and .xls
# What other code pages look like when they are read as Windows-1252, and no Western text does.
GARBLED = re.compile(
    r"[^\0-\x7f]{5}|[\xc0-\xff]{4}|[\xc2\xc3][\xa0-\xbf]"  # other scripts, and stray UTF-8
    r"|[£¥¦¬¯±¶¹¼¾³‰†‡¤][a-zà-ÿ]{2}|[a-zA-Z][¥¦¬¯¶¹¿]|[a-z][£±¼¾]|(?<![mM])³"  # Polish, Slovak
    r"|ì[a-z]|ø[íá]|\bè[a-z]|è[kí]|iê(?![ns])|[aeiosy]æ\b|ñ(?![aeiouáéíóú])|[ðþýÝÞ]"  # Czech, Polish, Turkish
    r"|[a-zA-Z][„”†‡‰ŠŽŸš™ƒ][a-z]"  # DOS and old Macs
)
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_BYTES
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if too_large or len(data) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def read_text(path: Path) -> str:
    return text_of(read_bytes(path), Hints())


def text_of(data: bytes, hints: Hints) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, else the encoding of the hints, else Windows-1252. Line ends become `\\n`."""
    if data.startswith((WORKBOOK, OLD_WORKBOOK)):
        raise InputError("is an archive, or a workbook of a kind that cannot be read here; save it as .xlsx or CSV")
    text = _decode(data, hints).lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("is not a text file")
    if not text.strip():
        raise InputError("is empty")
    return text


def _decode(data: bytes, hints: Hints) -> str:
    marked = [name for mark, name in MARKS if data.startswith(mark)][:1]
    if not marked and not hints.encoding and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 with no mark
        marked = ["utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"]
    encodings = marked or ["utf-8", hints.encoding or "cp1252"]
    for encoding in encodings[::-1] if hints.encoding and b"\0" in data[:200] else encodings:
        try:
            text = data.decode(encoding)
        except UnicodeError as error:
            position = getattr(error, "start", 0)
            continue
        return _checked_guess(text, hints) if encoding == "cp1252" and not hints.encoding else text
    raise InputError(f"byte {position}: is not text in {' or '.join(encodings)}; {ADVICE}")


def _checked_guess(text: str, hints: Hints) -> str:
    """Refuse what no Western text looks like, outside comments."""
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if not line.isascii() and not line.lstrip().startswith("#") and (match := GARBLED.search(line)):
            seen = line[max(0, match.start() - 4) : match.end() + 4]
            raise InputError(f"line {number}: {seen!r} is not text in UTF-8 or Windows-1252; {ADVICE}")
    hints.note("is not UTF-8, and was read as Windows-1252; if names look wrong, give its --encoding")
    return text


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        cut = "; is the file cut?" if error.pos >= len(text.rstrip()) else ""
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}){cut}") from None
    except RecursionError:
        raise InputError("is nested too deeply: an instance has 6 levels") from None
    except ValueError:
        raise InputError("holds a number with thousands of digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        seen = set()
        for key, value in pairs:
            if key in seen:
                raise InputError(f"key {quoted(key)} appears twice in one object, the second time as {quoted(value)}")
            seen.add(key)
    return values


def as_object(value: Any, required: Collection[str], optional: Collection[str] | None = ()) -> dict[str, Any]:
    """With `optional=None`, any other key is let through."""
    if not isinstance(value, dict):
        raise InputError(f"must be an object, not {quoted(value)}")
    for key in value:
        if optional is not None and key not in required and key not in optional:
            known = nearest(key, [*required, *optional])
            raise InputError(f"unknown key {quoted(key)}; the nearest known one is {known!r}")
    for key in required:
        if key not in value:
            raise InputError(f"the key {key!r} is missing")
    return value


def as_list(value: Any, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{what} must be a list, not {quoted(value)}")
    return value


def each(what: str, items: Iterable[Any], convert: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Convert every item, and name one that fails by its number, as in `job 3`."""
    converted = []
    for number, item in enumerate(items):
        with at(f"{what} {number}"):
            converted.append(convert(item))
    return tuple(converted)


def whole(value: Any) -> Any:
    """Return 3.0 as 3, since some writers of JSON know no integers. The caller checks anything else."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def check_format(document: dict[str, Any], newest: int) -> None:
    found = document.get("format", newest)
    if isinstance(found, bool) or found not in range(1, newest + 1):
        raise InputError(f"has format {quoted(found)}, but this version of prolns reads formats up to {newest}")
