"""This module is the way in for every file: it tells the format by the content, never by the extension.

It is the only part of `formats` that uses the table reader.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from prolns.formats import benchmark_text, instance_json, results
from prolns.formats.dates import parse_date, shown_order
from prolns.formats.decoding import WORKBOOK, read_bytes, text_of
from prolns.formats.extension import Draft
from prolns.formats.hints import Hints
from prolns.formats.options import ReadOptions
from prolns.formats.tables import grids, shop
from prolns.formats.tables.cells import MOST_KG_PER_KWH
from prolns.formats.tables.schedules import schedule_in_sheet
from prolns.formats.tables.sheet import Sheet
from prolns.formats.tables.table import RoleOf, Table, find_header, read_delimited
from prolns.formats.tables.titles import ROLES, kind_by_name, meaning_of, understand
from prolns.formats.tables.workbook import read_workbook
from prolns.problem.instance import Instance
from prolns.problem.schedule import Schedule
from prolns.support.checks import check_whole, plain_number
from prolns.support.errors import InputError, at, quoted

NOT_INSTANCES = re.compile(
    r"(?i)\..*|~\$.*|(readme|licen[cs]e).*|.*\.(md|py|png|pdf|pt|html)|thumbs\.db|desktop\.ini|best-known\.csv"
)


def read(
    path: str | Path,
    instance_seed: int = 0,
    *,
    grid: str | Path | None = None,
    grid_column: str | None = None,
    start: str | datetime | None = None,
    downtime: str | Path | None = None,
    column: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    date_order: str | None = None,
    encoding: str | None = None,
    layout: str | None = None,
    as_written: bool = False,
    changeovers: str | Path | None = None,
    shifts: str | Path | None = None,
    per_piece: bool = False,
    pauses: bool = False,
    zone: str | None = None,
    decimal: str | None = None,
) -> Instance:
    """Read an instance. The keywords are evaluate.py's flags, and what was assumed stands in the instance's `notes`.

    A file with processing times only gets power draws and due dates, drawn with `instance_seed`.
    """
    instance_seed = plain_number(instance_seed)
    check_whole("instance_seed", instance_seed, low=-(2**63), high=2**63)
    ignore = [ignore] if isinstance(ignore, str) else ignore
    hints = Hints(instance_seed, encoding, layout, date_order, column or {}, ignore, as_written, per_piece)
    for old, new in hints.column.items():
        if not isinstance(old, str) or not isinstance(new, str) or not understand(new).role:
            raise InputError(f"--column must map a title to one of {', '.join(ROLES)}, not to {quoted(new)}")
    with at("--start"):
        hints.start = None if start is None else parse_date(start, date_order or shown_order([start]))
    with at(path):
        if grid is None and grid_column is not None:
            raise InputError("--grid-column needs --grid")
        if grid is not None:
            grid_hints = Hints(encoding=encoding, date_order=date_order, start=hints.start)
            with at(f"grid {grid}"):
                sheet = _longest_sheet(read_bytes(Path(grid)), grids.role_of, grid_hints)
                series = grids.read_series(sheet, grid_column)
            hints.grid_start = series.times[0]

        flagged = _flagged_sheets({"downtime": downtime, "shifts": shifts, "changeovers": changeovers}, hints)
        draft: Draft = {"name": Path(path).stem, **_parse(read_bytes(Path(path)), flagged, hints)}
        if pauses:
            draft["machines"] = tuple(replace(machine, pauses=True) for machine in draft["machines"])
        if grid is not None:
            with at(f"grid {grid}"):
                draft["grid"] = series.grid_from(draft["start"], grid_hints)
            draft["machines"] = tuple(replace(machine, carbon_intensity=None) for machine in draft["machines"])
            grid_hints.note(f"minute 0 is {draft['start']}")
            hints.notes += [f"grid {Path(grid).name}: {note}" for note in grid_hints.notes]
        instance = Instance(**draft, notes=tuple(hints.notes))
    highest = max(instance.intensities)
    doubt = f"an intensity of {highest:g} kg a kWh only makes sense in grams; it is taken as kg all the same"
    return replace(instance, notes=(*instance.notes, doubt)) if highest > MOST_KG_PER_KWH else instance


def _role_of(hints: Hints) -> RoleOf:
    """The header is found before its sheet is known, so `Sheet!Title` counts here for every sheet."""
    mapped = replace(hints, column={old.partition("!")[2] or old: new for old, new in hints.column.items()})
    return lambda title: meaning_of(title, mapped).role


def _tables(data: bytes, role_of: RoleOf, hints: Hints) -> list[Table]:
    if data.startswith(WORKBOOK):
        return read_workbook(data, role_of, hints)
    text = text_of(data, hints)
    return [read_delimited(text, find_header(text, role_of))]


def _longest_sheet(data: bytes, role_of: RoleOf, hints: Hints) -> Sheet:
    return Sheet(max(_tables(data, role_of, hints), key=lambda table: len(table.lines)), hints)


def _flagged_sheets(files: dict[str, str | Path | None], hints: Hints) -> list[Sheet]:
    """A sheet has the kind of its flag. In a workbook of several sheets of times, its name wins."""
    sheets = []
    for flag, file in files.items():
        with at(f"{flag} {file}"):
            tables = [] if file is None else _tables(read_bytes(Path(file)), _role_of(hints), hints)
        for table in tables:
            named = kind_by_name(table.name) if len(tables) > 1 and flag != "changeovers" else None
            sheets.append(Sheet(replace(table, origin=f"{flag} {file}: "), hints, named or flag))
    return sheets


def _parse(data: bytes, flagged: list[Sheet], hints: Hints) -> Draft:
    """Tell a workbook, JSON, benchmark text and a table apart, and read the one that it is."""
    if data.startswith(WORKBOOK):
        return shop.read_shop(read_workbook(data, _role_of(hints), hints), flagged, hints)
    text = text_of(data, hints)
    is_json = re.match(r'\s*(\{\s*("|\}|$)|\[\s*[\[{\]"])', text)
    header = find_header("" if is_json else text, _role_of(hints))
    n_known, n_texts, _ = header.score
    has_titles = n_known > (2 if header.delimiter == " " else 0)  # a caption such as `Machine sequence` has two
    if not n_known and text.lstrip().startswith(("{", "[")):
        draft = instance_json.parse(text, hints.instance_seed, hints.notes)
    elif not has_titles and benchmark_text.is_benchmark_text(text):
        draft = benchmark_text.parse(text, hints)
    elif n_known or n_texts > 2:
        return shop.read_shop([read_delimited(text, header)], flagged, hints)
    else:
        number, words = next(benchmark_text.lines_of(text))
        formats = "JSON, nor FJSP text, nor a CSV with the columns job, operation, machine and minutes"
        raise InputError(f"line {number}: {quoted(words[0])} starts neither {formats}")
    draft["start"] = hints.start or draft.get("start") or hints.grid_start
    if flagged:
        shop.add_plant(draft, flagged)
    return draft


def read_schedule(instance: Instance, path: Path, options: Any = None) -> tuple[Schedule, dict[str, Any]]:
    """Read anyone's schedule, as JSON or as a table. Also return whatever else the JSON says."""
    data = read_bytes(path)
    options = options or ReadOptions()
    hints = Hints(0, options.encoding, None, options.date_order, options.column, options.ignore)
    if not data.startswith(WORKBOOK) and text_of(data, hints).lstrip().startswith(("{", "[")):
        document = results.parse_result(text_of(data, hints))
        return document["schedule"], document
    return schedule_in_sheet(instance, _longest_sheet(data, _role_of(hints), hints)), {}


def read_actuals(
    instance: Instance, path: Path, options: ReadOptions | None = None
) -> list[tuple[int, int, int, float, float | None]]:
    """Read what has happened: the job, operation, machine, start and end of each row. An end is None while it runs."""
    hints = Hints()
    return list(schedule_in_sheet(instance, _longest_sheet(read_bytes(path), _role_of(hints), hints)))


def read_best_known(path: Path) -> tuple[str, dict[str, float]]:
    """Read rows of a file's name and its best known objective. Also return the title of the values, if any."""
    rows = [line.split(",") for line in text_of(read_bytes(path), Hints()).split()]
    title = "" if rows[0][1][:1].isdigit() else rows.pop(0)[1]
    return title, {name: float(value) for name, value in rows}


def draft_mapping(paths: Sequence[Path], **keywords: Any) -> str:
    """Return one mapping for these files, in TOML, with a question for all that is not known."""
    return "".join(f'[[table]]\nkind = "?"\nfile = "{path.resolve()}"\n' for path in paths)


def find_instances(path: Path, skip: Path | None = None) -> list[Path]:
    """A file stands for itself, and a folder for the files in and below it, less hidden files and documents.

    The subfolder `skip` is left out: it holds an earlier run's results.
    """
    if not path.is_dir():
        return [path]
    skipped = skip.resolve() if skip and skip.resolve() != path.resolve() else None
    found = []
    for file in sorted(path.rglob("*")):
        is_hidden = any(part.startswith((".", "__")) for part in file.relative_to(path).parts[:-1])
        if file.is_file() and not (is_hidden or file.parent.resolve() == skipped or NOT_INSTANCES.fullmatch(file.name)):
            found.append(file)
    if not found:
        raise InputError(f"{path}: the folder holds no instance file")
    return found
