"""This module lists the tables of a shop: those that a mapping names, or else the sheets of the files themselves.

A file with no mapping gets one made of its sheets' names, and the flags are short ways to add to it. So there is one
path from here on, whichever way the user took.
"""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

from prolns.formats.decoding import read_text
from prolns.formats.options import ReadOptions, TableOptions
from prolns.formats.tables.files import File
from prolns.formats.tables.titles import DOWNLOADS, KINDS, key, kinds_named
from prolns.support.errors import InputError, at, check_names, quoted
from prolns.support.settings import checked

FILE_KEYS = ("grid", "downtime", "shifts", "changeovers")  # the keywords of `read` that name a table of their kind
SHOP_KINDS = ("operations", "jobs", "machines")


@dataclass(frozen=True, kw_only=True)
class TableMapping(TableOptions):
    """One `[[table]]` of a mapping. What it does not say of how its file is written, it takes from the whole."""

    kind: str = ""
    """One of KINDS. Without it, the sheet's name must tell."""
    file: Path
    """The CSV file or workbook."""
    sheet: str = ""
    """The sheet, in a workbook of several."""
    header: int | None = None
    """The number of the line with the titles."""
    unit: str = ""
    """The unit of the numbers whose titles have none."""
    others: Literal["ignore"] | None = None
    """Leaves out every column that the mapping does not list."""
    keep: dict[str, list[Any]] = field(default_factory=dict)
    """By title, the values of the only rows that count."""
    drop: dict[str, list[Any]] = field(default_factory=dict)
    """By title, the values of the rows to leave out."""
    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By title, what some cells stand for."""
    constants: dict[str, Any] = field(default_factory=dict)
    """By role, the value of a column that the file lacks."""
    columns: dict[str, str | list[str]] = field(default_factory=dict)
    """By title, the role of a column, or several."""


def is_mapping(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def load(path: Path) -> dict[str, Any]:
    """Return a mapping's keys, with the names of files made to hold from anywhere."""
    try:
        document = {"table": []} | tomllib.loads(read_text(path))
        for part in (document, *document["table"]):
            part |= {name: path.parent / part[name] for name in (*FILE_KEYS, "shop", "file") if name in part}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    except TypeError:
        raise InputError("each table must begin with [[table]], and a file's name must be text") from None
    return document


class Sources:
    """The options and the tables that some paths and the keywords of `read` stand for."""

    def __init__(self, paths: Sequence[Path], keywords: dict[str, Any], kind: str = "operations"):
        """`kind` is that of a path with only one sheet. The paths are tables or mappings."""
        names = [one.name for one in fields(ReadOptions)]
        check_names(keywords, names, "keyword")
        defaults = vars(ReadOptions())
        self.given = {name: value for name, value in keywords.items() if value not in (defaults[name], None, [])}
        self.shop: Path | None = None  # a JSON or benchmark file that a mapping names
        self.files: dict[Path, File] = {}
        listed = []
        for path in filter(is_mapping, paths):
            document = load(path)
            check_names(document, [*names, "table", "shop"], "key")
            listed += [one for one in document.pop("table") if one.get("kind") != "grid" or not self._replaces(one)]
            self.shop = document.pop("shop", None)
            self.given = document | self.given

        plain = [(path, kind) for path in paths if not is_mapping(path)]
        flags = {flag: Path(self.given.pop(flag)) for flag in FILE_KEYS if flag in self.given}
        for flag, path in flags.items():
            if not is_mapping(path):
                plain.append((path, flag))
                continue
            with at(path):
                document = load(path)
            listed += [one for one in document.pop("table") if one.get("kind") not in SHOP_KINDS and one not in listed]
            self.given = {
                name: document[name] for name in document if name in names and name not in FILE_KEYS
            } | self.given
        if isinstance(self.given.get("ignore"), str):
            self.given["ignore"] = [self.given["ignore"]]
        self.options = checked(ReadOptions, self.given)

        self.main = paths[0] if paths else None
        self.tables = [self._table(one) for one in listed]
        mapped = {table.file: table.kind for table in self.tables if table.kind != "grid"}
        for path, lone_kind in [*mapped.items(), *plain]:
            self._add_sheets(path, lone_kind)

    def _replaces(self, table: dict[str, Any]) -> bool:
        """A shop has one grid, so the flag's takes the place of a mapping's."""
        return "grid" in self.given and Path(self.given["grid"]).resolve() != Path(table.get("file", "")).resolve()

    def _file(self, path: Path) -> File:
        if path not in self.files:
            self.files[path] = File(path)
        return self.files[path]

    def place(self, path: Path, sheet: str = "") -> str:
        """Name a table in a message. The caller names the file that it was asked to read."""
        parts = [path.name] * (path != (self.main and self.main.resolve())) + [f"sheet {quoted(sheet)}"] * bool(sheet)
        return "".join(f"{part}: " for part in parts)

    def _table(self, given: dict[str, Any]) -> TableMapping:
        check_names(given, [one.name for one in fields(TableMapping)], "key of a table")
        if "file" not in given:
            raise InputError("a table needs the key 'file'")
        inherited = {one.name: getattr(self.options, one.name) for one in fields(TableOptions)}
        table = checked(TableMapping, inherited | given | {"file": given["file"].resolve()})
        check_names([table.kind], [*KINDS, "", "?"], "kind")
        with at(given["file"]):
            file = self._file(table.file)
            sheet = table.sheet or (file.sheets[0] if len(file.sheets) == 1 else None)
            if file.book and sheet not in file.book.sheetnames and (sheet or table.kind != "ignore"):
                raise InputError(f"`sheet` must be one of {', '.join(map(quoted, file.sheets))}")
        return replace(table, sheet=sheet or "")

    def _add_sheets(self, path: Path, lone_kind: str) -> None:
        """Add the sheets of a file that no table names yet."""
        if path == self.main:
            self._file(path.resolve())
        with at(path):
            sheets = self._file(path := path.resolve()).sheets
        named = {table.sheet for table in self.tables if table.file == path}
        ignored = [sheet for sheet in sheets if key(sheet) in map(key, self.options.ignore) and sheet]
        ignored += [sheet for sheet in sheets if kinds_named(sheet) == ["ignore"] and len(sheets) > 1]
        published = [sheet for sheet in sheets if any(sheet == one.get("sheet") for one in DOWNLOADS.values())]
        wanted = published or [sheet for sheet in sheets if sheet not in ignored]
        if not wanted:
            raise InputError("has no filled sheet")
        for sheet in published or sheets:
            if sheet not in named and "" not in named:
                kind = "ignore" if sheet in ignored else lone_kind if len(wanted) == 1 and not named else ""
                self.tables.append(self._table({"kind": kind, "file": path, "sheet": sheet}))
