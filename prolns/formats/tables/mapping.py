"""This module lists the tables of a shop: those that a mapping names, or else the sheets of the files themselves.

A file with no mapping gets one made of its sheets' names, and the flags are short ways to add to it. So there is one
path from here on, whichever way the user took.
"""

import tomllib
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator

from prolns.formats.decoding import read_text
from prolns.formats.options import ReadOptions, TableOptions
from prolns.formats.tables.files import File, as_text
from prolns.formats.tables.titles import KINDS, kinds_named
from prolns.problem.validation import validated
from prolns.support.errors import InputError, at, check_names, quoted
from prolns.support.settings import as_list, checked

DEFAULTS = ReadOptions()
FILE_KEYS = ("grid", "downtime", "shifts", "changeovers")  # the keywords of `read` that name a table of their kind
SHOP_KINDS = ("operations", "jobs", "machines")

Cell = Annotated[str, BeforeValidator(as_text)]  # a value of TOML, as it would stand in a table


class TableMapping(BaseModel, TableOptions):  # type: ignore[misc]  # a model only takes over the frozen fields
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
    keep: dict[str, set[Annotated[Cell, AfterValidator(str.casefold)]]] = {}
    """By title, the values of the only rows that count."""
    drop: dict[str, set[Annotated[Cell, AfterValidator(str.casefold)]]] = {}
    """By title, the values of the rows to leave out."""
    values: dict[str, dict[Annotated[str, AfterValidator(str.casefold)], Cell]] = {}
    """By title, what some cells stand for."""
    constants: dict[str, Cell] = {}
    """By role, the value of a column that the file lacks."""
    columns: dict[str, Annotated[list[str], BeforeValidator(as_list)]] = {}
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
        given = {name: value for name, value in keywords.items() if value}
        listed: list[dict[str, Any]] = []
        lone_kinds: dict[Path, str] = {}  # of the files whose sheets need not be listed
        self.paths = [path.resolve() for path in paths[:1]]
        self.file = cache(File)

        def add(path: Path, kind: str) -> None:
            if not is_mapping(path):
                self.file(path := path.resolve())  # refuses a file that cannot be read, under its own name
                lone_kinds[path] = kind
                return
            document = load(path)
            for table in document.pop("table"):
                if table not in listed and not (kind in FILE_KEYS and table.get("kind") in SHOP_KINDS):
                    listed.append(table)
                    if table.get("kind") != "grid":
                        lone_kinds[table["file"]] = ""
            given.update(document | given)

        for path in paths:
            add(path, kind)
        for flag in FILE_KEYS:
            if named := given.pop(flag, None):
                with at(named):
                    add(Path(named), flag)
        check_names(keywords | given, vars(DEFAULTS), "key")
        self.options = checked(ReadOptions, given)
        self.tables = tables = list(map(self._table, listed))
        for path, lone_kind in lone_kinds.items():
            tables += self._other_sheets(path, lone_kind)
        if keywords.get("grid"):  # a shop has one grid, so the flag's takes the place of a mapping's
            for table in [table for table in tables if table.kind == "grid"][:-1]:
                tables.remove(table)

    def _table(self, given: dict[str, Any]) -> TableMapping:
        check_names(given, TableMapping.model_fields, "key of a table")
        with at(given["file"]):
            sheets = self.file(given["file"]).sheets
            table = validated(
                TableMapping, vars(self.options) | {"sheet": sheets[0] if len(sheets) == 1 else ""} | given
            )
            if table.sheet not in sheets and table.kind != "ignore":
                raise InputError(f"`sheet` must be one of {quoted(sheets)}")
        return table

    def _other_sheets(self, path: Path, lone_kind: str) -> Iterator[TableMapping]:
        """Yield the sheets of a file that no table names yet. Of a workbook that holds a grid, only that is wanted."""
        sheets = self.file(path).sheets
        named = {table.sheet for table in self.tables if table.file == path}
        if lone_kind == "grid":
            sheets = [*named] or [sheet for sheet in sheets if "grid" in kinds_named(sheet)] or sheets
        wanted = [sheet for sheet in sheets if kinds_named(sheet) != ["ignore"] and sheet not in self.options.ignore]
        for sheet in sheets:
            if named.isdisjoint((sheet, "")):
                kind = "ignore" if sheet not in wanted else lone_kind if len(wanted) == 1 else ""
                yield self._table({"kind": kind, "file": path, "sheet": sheet})
