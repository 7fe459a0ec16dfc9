"""This module is the way in for every file: a shop, a schedule to check, or a record of what has happened."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, FiniteFloat

from prolns.formats import benchmark_text, instance_json, results
from prolns.formats.decoding import ZIP, decode, read_bytes
from prolns.formats.extension import Draft
from prolns.formats.options import NeedsMapping, ReadOptions
from prolns.formats.tables.draft import write_draft
from prolns.formats.tables.files import File
from prolns.formats.tables.mapping import DEFAULTS, FILE_KEYS, Sources, is_mapping, load
from prolns.formats.tables.questions import open_tables, questions_in
from prolns.formats.tables.rows import rows_of
from prolns.formats.tables.schedules import Record, records_in
from prolns.formats.tables.shop import build
from prolns.formats.tables.titles import KINDS
from prolns.problem.instance import Instance
from prolns.problem.schedule import Entry, Schedule
from prolns.support.errors import InputError, at
from prolns.support.settings import checked_value

Positive = Annotated[FiniteFloat, Field(gt=0)]
JSON = re.compile(r'\s*(\{|\[\s*[\[{\]"])')
NOT_INSTANCES = re.compile(
    r"(?i)(^|/)(\.|~\$|__.*/|(readme|licen[cs]e|thumbs\.db|desktop\.ini|best-known\.csv)[^/]*$)"
    r"|\.(md|py|png|pdf|pt|html)$"
)


def read(path: str | Path, instance_seed: int = 0, **keywords: Any) -> Instance:
    """Read a shop from JSON, benchmark text, a table or a mapping. The keywords are the fields of `ReadOptions`.

    What was assumed stands in the instance's `notes`. A table that is not wholly known raises `NeedsMapping`.
    """
    path = Path(path)
    notes: list[str] = []
    with at(path):
        text = _unless_table(path, keywords.get("encoding"), notes)
        sources = Sources([] if text else [path], keywords | {"instance_seed": instance_seed})
        tables = open_tables(sources)
        if not (questions := questions_in(tables)):
            options = sources.options
            shop: Draft = {}
            if JSON.match(text):
                shop = instance_json.parse(text, options.instance_seed, notes)
            elif text:
                shop = benchmark_text.parse(text, options, notes)
            shop = {"name": path.stem} | build(tables, shop, options, notes)
            notes += [table.place + note for table in tables for note in table.notes]
            return Instance(**shop, notes=tuple(dict.fromkeys(notes)))
        if is_mapping(path):
            raise InputError(questions)
    error = NeedsMapping(f"{path}: {questions}")
    error.draft = write_draft(tables, sources)
    raise error


def _unless_table(path: Path, encoding: str | None, notes: list[str]) -> str:
    """Return the text of a JSON or benchmark file, and nothing for a table or a mapping."""
    data = read_bytes(path)
    if is_mapping(path) or data.startswith(ZIP):
        return ""
    text = decode(data, encoding, notes)
    is_benchmark = path.suffix.lower() not in (".csv", ".tsv") and benchmark_text.is_benchmark_text(text)
    return text if is_benchmark or JSON.match(text) else ""


def draft_mapping(paths: Sequence[Path], **keywords: Any) -> str:
    """Return one mapping for these tables, in TOML, with a question for all that is not known."""
    with at(paths[0]):
        sources = Sources(paths, keywords, "" if paths[1:] else "operations")
        return write_draft(open_tables(sources), sources)


def read_schedule(instance: Instance, path: Path, options: ReadOptions = DEFAULTS) -> tuple[Schedule, dict[str, Any]]:
    """Read anyone's schedule, as JSON or as a table. Also return whatever else the JSON says."""
    if JSON.match(text := _unless_table(path, options.encoding, [])):
        document = results.parse_result(text)
        return document["schedule"], document
    return tuple(starmap(Entry, read_actuals(instance, path, options, is_past=False))), {}


def read_actuals(instance: Instance, path: Path, options: ReadOptions = DEFAULTS, is_past: bool = True) -> list[Record]:
    """Read a table of starts and ends.

    If it is of the past, an end is None while it runs, and a job that has left the instance has the number -1.
    """
    tables = open_tables(Sources([path], vars(options) | dict.fromkeys(FILE_KEYS), "schedule"))
    if questions := questions_in(tables):
        raise InputError(questions)
    return list(records_in(rows_of(tables, *KINDS), instance, is_past))


def read_best_known(path: Path) -> tuple[str, dict[str, float]]:
    """Read rows of a file's name and its best known objective. Also return the title of the values, if any."""
    lines, _ = File(path).lines("", None, [])
    title, values = "", {}
    for number, (name, *rest) in lines.items():
        cell = " ".join(rest).strip()
        if cell[:1].isalpha() and number == min(lines):
            title = cell
        else:
            values[name] = checked_value(f"line {number}", Positive, cell.replace(",", "."))
    return title, values


def files_of(path: Path) -> list[Path]:
    """Return the path, and the files that it names if it is a mapping."""
    with suppress(InputError):
        if is_mapping(path):
            document = load(path)
            return [path, *filter(None, map(document.get, FILE_KEYS)), *(one["file"] for one in document["table"])]
    return [path]


def find_instances(path: Path, skip: Path | None = None) -> list[Path]:
    """A file stands for itself, and a folder for the files in and below it, less documents and what its mappings name.

    The folder `skip` holds the results of earlier runs, and is left out.
    """
    if not path.is_dir():
        return [path]
    found = [file for file in sorted(path.rglob("*")) if not NOT_INSTANCES.search(file.relative_to(path).as_posix())]
    left_out = {named.resolve() for file in found for named in files_of(file)[1:]}
    if skip:
        skip = skip.resolve()
        left_out.update(skip.glob("earlier/**/*" if path.resolve().is_relative_to(skip) else "**/*"))
    if not (found := [file for file in found if file.is_file() and file.resolve() not in left_out]):
        raise InputError(f"{path}: the folder holds no instance file")
    return found
