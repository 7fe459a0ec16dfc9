"""This module lists the tables of a shop: those that a mapping names, or else the sheets of the files themselves.

A file with no mapping gets one made of its sheets' names, and the flags are short ways to add to it. So there is one
path from here on, whichever way the user took.
"""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal

from prolns.formats.decoding import read_text
from prolns.formats.options import ReadOptions, TableOptions
from prolns.formats.tables.files import File
from prolns.formats.tables.titles import KINDS, kinds_named
from prolns.support.errors import InputError, at, check_names, quoted
from prolns.support.settings import checked

KEYWORDS = vars(ReadOptions())
FILE_KEYS = ("grid", "downtime", "shifts", "changeovers")  # the keywords of `read` that name a table of their kind
SHOP_KINDS = ("operations", "jobs", "machines")


@dataclass(frozen=True, kw_only=True)
class TableMapping(TableOptions):
    """One `[[table]]` of a mapping. What it does not say of how its file is written, it takes from the whole."""

    kind: Literal[*KINDS, "", "?"] = ""  # type: ignore[valid-type]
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
    """Return a mapping's keys, with the names of its files made to hold from anywhere."""
    try:
        document: dict[str, Any] = {"table": []} | tomllib.loads(read_text(path))
        for table in document["table"]:
            table["file"] = (path.parent / table["file"]).resolve()
        return document | {name: path.parent / document[name] for name in FILE_KEYS if name in document}
    except (TypeError, KeyError):
        raise InputError("each table must begin with [[table]], and have the name of its `file`") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"is no mapping in TOML: {error}") from None


class Sources:
    """The options and the tables that some files and the keywords of `read` stand for."""

    def __init__(self, paths: Sequence[Path], keywords: dict[str, Any], kind: str = "operations"):
        """The paths are tables or mappings. `kind` is that of a table that is alone in its file."""
        self.paths = [path.resolve() for path in paths[:1]]
        self.file = cache(File)
        self.given = {name: keywords[name] for name in keywords if keywords[name] or name not in KEYWORDS}
        self._listed: list[dict[str, Any]] = []
        self._kinds: dict[Path, str] = {}  # of the files whose sheets need not be listed
        for path in paths:
            self._add(path, kind)
        for flag in FILE_KEYS:
            if flag in self.given:
                with at(self.given[flag]):
                    self._add(Path(self.given.pop(flag)), flag)
        check_names(self.given, KEYWORDS, "key")
        self.options = checked(ReadOptions, self.given)
        self.tables = list(map(self._table, self._listed))
        for path, lone_kind in self._kinds.items():
            self._add_sheets(path, lone_kind)
        if keywords.get("grid"):  # a shop has one grid, so the flag's takes the place of a mapping's
            for table in [table for table in self.tables if table.kind == "grid"][:-1]:
                self.tables.remove(table)

    def _add(self, path: Path, kind: str) -> None:
        if not is_mapping(path):
            self.file(path.resolve())
            self._kinds[path.resolve()] = kind
            return
        document = load(path)
        for table in document.pop("table"):
            if table not in self._listed and not (kind in FILE_KEYS and table.get("kind") in SHOP_KINDS):
                self._listed.append(table)
                if table.get("kind") != "grid":
                    self._kinds[table["file"]] = ""
        self.given = document | self.given

    def _table(self, given: dict[str, Any]) -> TableMapping:
        check_names(given, TableMapping.__dataclass_fields__, "key of a table")
        inherited = {name: getattr(self.options, name) for name in TableOptions.__dataclass_fields__}
        with at(given["file"]):
            sheets = self.file(given["file"]).sheets
            table = checked(TableMapping, inherited | {"sheet": sheets[0] if len(sheets) == 1 else ""} | given)
            if table.sheet not in sheets and table.kind != "ignore":
                raise InputError(f"`sheet` must be one of {quoted(sheets)}")
        return table

    def _add_sheets(self, path: Path, lone_kind: str) -> None:
        """Add the sheets of a file that no table names yet. Of a workbook that holds a grid, only that is wanted."""
        sheets = self.file(path).sheets
        named = {table.sheet for table in self.tables if table.file == path}
        if lone_kind == "grid":
            sheets = [*named] or [sheet for sheet in sheets if "grid" in kinds_named(sheet)] or sheets
        wanted = [sheet for sheet in sheets if kinds_named(sheet) != ["ignore"] and sheet not in self.options.ignore]
        for sheet in sheets:
            if named.isdisjoint((sheet, "")):
                kind = "ignore" if sheet not in wanted else lone_kind if len(wanted) == 1 else ""
                self.tables.append(self._table({"kind": kind, "file": path, "sheet": sheet}))
