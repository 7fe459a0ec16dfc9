"""From a file's bytes to text, for every format."""

import codecs
import re
from pathlib import Path

from prolns.errors import InputError

MAX_BYTES = 512 * 2**20
GARBLED = re.compile(r"^[^#\n]*?([^\0-\x7f]{5}|[\xc2\xc3][\xa0-\xbf])", re.M)  # other code pages, read as Windows-1252
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, or else Windows-1252; with every line ending as a newline."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_BYTES
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if too_large or len(data) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook or an archive, not text; save the sheet as CSV")
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("is not a text file")
    if not text.strip():
        raise InputError("is empty")
    return text


def _decode(data: bytes) -> str:
    encodings = [name for mark, name in MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 with no mark
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return _checked_guess(data.decode(encoding)) if encoding == "cp1252" else data.decode(encoding)
        except UnicodeDecodeError as error:
            position = error.start
    raise InputError(f"byte {position}: is not text in {encodings[0] if encodings else 'UTF-8 or Windows-1252'}")


def _checked_guess(text: str) -> str:
    """Almost any bytes decode as Windows-1252, so refuse what no Western text looks like, outside comments."""
    if match := GARBLED.search(text):
        line = text.count("\n", 0, match.end()) + 1
        raise InputError(f"line {line}: {match[1]!r} is not text in UTF-8 or Windows-1252; save the file as UTF-8")
    return text
