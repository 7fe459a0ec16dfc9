"""This module names and writes the files of the evaluate command.

It replaces only files that prolns wrote, which it knows by their first bytes. Where an input, another instance's result
or somebody else's file is in the way, the new file gets a number.
"""

import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from prolns.cli.common import tell
from prolns.formats.results import write_csv, write_result
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.simulation import Simulation
from prolns.report import lists, tables
from prolns.support.files import write_text

HEAD_BYTES = 20_000
PAGE_START = rb'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
PICTURE_START = rb"(?s)\x89PNG.{0,100}tEXtSoftware\0"
SIGNATURES = {  # how each kind of file begins; a list is known by its titles
    "result": rb'\{\n "format": \d+,\n "name": .*,\n "carbon_kg": .*,\n "energy_kwh": .*,\n "idle_energy_kwh": ',
    "picture": PICTURE_START + rb"prolns",
    "page": PAGE_START + rb'<meta name="generator" content="prolns">',
    "table": rb'\xef\xbb\xbf(Instance|Set|Method),.*\r\n"',
    "latex": re.escape(tables.LATEX_MARK.encode()),
}
# Version 3 did not sign its charts. Its page is known by its form, and its picture by lying beside that page.
OLD_PAGE = PAGE_START + rb"<title>.*</title></head><body><div.*\s*.*Plotly"
OLD_PICTURE = PICTURE_START + rb"Matplotlib"


class Outputs:
    def __init__(
        self, folder: Path, inputs: list[Path], sweep: list[float] | None, plots: bool, others: Iterable[Path] = ()
    ):
        """Give each input the stem of its files' names. `others` are read too, as a previous result is."""
        self.folder = folder
        self.plots = plots
        self.tags = [f"-w{weight}" for weight in sweep] if sweep else [""]  # a stem and a tag make a result's label
        self.taken = {_key(path) for path in (*inputs, *others)}
        repeats = Counter(path.stem.casefold() for path in inputs)
        self.stems: dict[Path, str] = {}
        for path in inputs:
            stem = path.stem if repeats[path.stem.casefold()] == 1 else f"{path.resolve().parent.name}-{path.stem}"
            for name in _numbered(stem):
                results = [folder / f"{name}{tag}.json" for tag in self.tags]
                if all(self._is_free(result, "result") for result in results):
                    break
            self.stems[path] = name
            self.taken.update(map(_key, results))

    def _is_free(self, path: Path, kind: str) -> bool:
        return _key(path) not in self.taken and (not os.path.lexists(path) or _is_own(path, kind))

    def _path(self, stem: str, suffix: str, kind: str) -> Path:
        """Return the first free one of `stem`, `stem-2`, `stem-3` and so on."""
        paths = (self.folder / f"{name}{suffix}" for name in _numbered(stem))
        path = next(path for path in paths if self._is_free(path, kind))
        if path.name != stem + suffix:
            tell(f"{stem}{suffix} is not prolns's to replace, so the new one is {path.name}", flush=True)
        return path

    def write_list(self, kind: str, listing: lists.Listing, label: str = "") -> None:
        write_csv(self._path(f"{label}-{kind}" if label else kind, ".csv", kind), *listing)

    def write_table(self, stem: str, listing: lists.Listing) -> None:
        """Write a table for a paper, as CSV and as LaTeX."""
        write_csv(self._path(stem, ".csv", "table"), *listing)
        write_text(self._path(stem, ".tex", "latex"), tables.latex_table(listing))

    def write_simulation(self, instance: Instance, label: str, simulation: Simulation) -> None:
        self.write_table(f"{label}-simulation", tables.simulation_list(simulation))
        self.write_list("on-time", lists.on_time_list(instance, simulation), label)
        if self.plots:
            from prolns.report import plots

            picture = plots.simulation_plot(instance.name, simulation)
            plots.save_plot(picture, self._path(f"{label}-simulation", ".png", "picture"))

    def write(self, instance: Instance, label: str, result: Result) -> None:
        write_result(instance, result, self.folder / f"{label}.json")
        self.write_list("schedule", lists.schedule_list(instance, result), label)
        self.write_list("jobs", lists.job_list(instance, result), label)
        self.write_list("machines", lists.machine_list(instance, result), label)
        if result.moved_from is not None:
            self.write_list("moved", lists.moved_list(instance, result), label)
        elif self._is_free(stale := self.folder / f"{label}-moved.csv", "moved"):
            stale.unlink(missing_ok=True)  # it belongs to the result that was just replaced

    def plot(self, instance: Instance, stem: str, results: dict[str, Result]) -> None:
        if not self.plots:
            return
        from prolns.report import gantt, page, plots  # matplotlib is slow to import

        for label, result in results.items():
            plots.save_plot(gantt.gantt_chart(instance, result), self._path(f"{label}-gantt", ".png", "picture"))
            write_text(self._path(f"{label}-gantt", ".html", "page"), page.gantt_page(instance, result))
            if sum("ended" in entry for entry in result.trace) > 2:
                plots.save_plot(plots.trace_plot(result), self._path(f"{label}-trace", ".png", "picture"))
        if self.tags != [""]:
            trade_off = plots.trade_off_plot(list(results.values()))
            plots.save_plot(trade_off, self._path(f"{stem}-trade-off", ".png", "picture"))


def _numbered(stem: str) -> Iterator[str]:
    return itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))


def _key(path: Path) -> str:
    return os.path.realpath(path).casefold()  # some file systems ignore case


def _head(path: Path) -> bytes:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return b""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _is_own(path: Path, kind: str) -> bool:
    """Say whether prolns wrote this file. `kind` is a key of SIGNATURES, or the kind of a list."""
    head = _head(path)
    if kind not in SIGNATURES:
        header, _, rows = head.partition(b"\r\n")
        headers = (",".join(titles).encode("utf-8-sig") for titles in lists.possible_titles(kind))
        return header in headers and rows[:1] in (b'"', b"")  # a spreadsheet that saves it again drops the quotes
    if re.match(SIGNATURES[kind], head):
        return kind != "table" or _is_own(path.with_suffix(".tex"), "latex")  # a table needs its LaTeX beside it
    if kind == "picture" and re.match(OLD_PICTURE, head):
        return bool(re.match(OLD_PAGE, _head(path.with_suffix(".html"))))
    return kind == "page" and bool(re.match(OLD_PAGE, head))
