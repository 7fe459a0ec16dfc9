"""This module names and writes the files of the evaluate command, so that nothing in `--out` is lost or left stale.

Whatever stands under a result's names moves together to a folder in `earlier/`. An input is never moved or replaced:
the output then gets a number.
"""

import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from prolns.cli.command import Command
from prolns.formats.reader import files_of
from prolns.formats.results import write_result
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.simulation import Simulation
from prolns.report import lists
from prolns.report.screen import tell
from prolns.report.tables import Listing, write_csv, write_latex
from prolns.support.files import make_writable_folder, write_text

RESULT_ENDINGS = (  # all that can follow a result's label in a file's name
    ".json -schedule.csv -jobs.csv -machines.csv -moved.csv -gantt.png -gantt.html -trace.png "
    "-simulation.csv -simulation.tex -simulation.png -on-time.csv"
)
SUMMARIES = ("summary.csv", "table.csv", "table.tex")  # of all results, so they are stale once one is replaced


class Outputs:
    def __init__(self, command: Command, paths: Sequence[Path] = ()):
        """Give each of the instances' `paths` the stem of its files' names."""
        self.task = command.task
        self.carbon_weight = command.options.carbon_weight
        self.folder = command.task.out
        make_writable_folder(self.folder)
        self.earlier = self.folder / "earlier" / f"{datetime.now():%Y-%m-%d-%H%M%S}-{uuid4().hex[:6]}"
        flags = {**vars(command.reading), **vars(command.options), **vars(command.task)}
        named = [*paths, *command.instances, *command.checkpoints]
        named += [value for value in flags.values() if isinstance(value, Path)]
        self.inputs = {_key(file) for path in named for file in files_of(path)}
        self.taken = set(self.inputs)
        repeats = Counter(path.stem.casefold() for path in paths)
        self.stems: dict[Path, str] = {}
        for path in paths:
            stem = path.stem if repeats[path.stem.casefold()] == 1 else f"{path.resolve().parent.name}-{path.stem}"
            self.stems[path] = self._reserve(stem, self._names_of)
            if self.stems[path] != path.stem:
                tell(f"{path}: its results are named {self.stems[path]}, so that they overwrite nothing")

    def weights(self, stem: str) -> dict[str, float]:
        """Return the carbon weight of each result of a shop, by the label that its files begin with."""
        return {f"{stem}-w{weight}": weight for weight in self.task.sweep or ()} or {stem: self.carbon_weight}

    def _names_of(self, stem: str) -> list[str]:
        """Return every name that a shop's files can have. A sweep also takes the place of one at other weights."""
        labels = list(self.weights(stem))
        if self.task.sweep:
            stems = (path.stem for path in self.folder.glob("*.json"))
            labels += filter(re.compile(re.escape(stem) + r"-w\d\.\d+").fullmatch, stems)
        names = [label + ending for label in labels for ending in RESULT_ENDINGS.split()]
        return [*names, f"{stem}-trade-off.png"] if self.task.sweep else names

    def _reserve(self, stem: str, names_of: Callable[[str], Iterable[str]]) -> str:
        """Return the first of `stem`, `stem-2` and so on whose names no input and no other output has."""
        free = stem
        numbers = itertools.count(2)
        while (keys := {_key(self.folder / name) for name in names_of(free)}) & self.taken:
            free = f"{stem}-{next(numbers)}"
        self.taken |= keys
        return free

    def _set_aside(self, names: Iterable[str]) -> list[str]:
        """Move those of the files that exist, and return their names."""
        moved = []
        for path in (self.folder / name for name in names):
            if os.path.lexists(path) and _key(path) not in self.inputs:
                self.earlier.mkdir(parents=True, exist_ok=True)
                with suppress(FileNotFoundError):  # under torchrun, another rank may have been quicker
                    moved.append(path.rename(self.earlier / path.name).name)
        if moved:
            more = f" and {len(moved) - 1} more" * (len(moved) > 1)
            tell(f"The earlier {moved[0]}{more} moved to {self.earlier}")
        return moved

    def claim(self, stem: str, *endings: str) -> list[Path]:
        """Return free paths for files that belong together, but to no result."""
        stem = self._reserve(stem, lambda stem: [stem + ending for ending in endings])
        self._set_aside(stem + ending for ending in endings)
        return [self.folder / (stem + ending) for ending in endings]

    def write_table(self, stem: str, listing: Listing) -> None:
        """Write a table for a paper, as CSV and as LaTeX."""
        as_csv, as_latex = self.claim(stem, ".csv", ".tex")
        write_csv(as_csv, listing)
        write_latex(as_latex, listing)

    def write_results(self, instance: Instance, stem: str, results: dict[str, Result]) -> None:
        """Write a shop's results, by label, in place of all that stood under its names."""
        if self._set_aside(self._names_of(stem)):
            self._set_aside(SUMMARIES)
        for label, result in results.items():
            write_result(instance, result, self.folder / f"{label}.json")
            write_csv(self.folder / f"{label}-schedule.csv", lists.schedule_list(instance, result))
            write_csv(self.folder / f"{label}-jobs.csv", lists.job_list(instance, result))
            write_csv(self.folder / f"{label}-machines.csv", lists.machine_list(instance, result))
            if result.moved_from is not None:
                write_csv(self.folder / f"{label}-moved.csv", lists.moved_list(instance, result))
        if not self.task.plots:
            return
        from prolns.report import gantt, page, plots  # matplotlib is slow to import

        for label, result in results.items():
            plots.save_plot(gantt.gantt_chart(instance, result), self.folder / f"{label}-gantt.png")
            write_text(self.folder / f"{label}-gantt.html", page.gantt_page(instance, result))
            if sum("ended" in entry for entry in result.trace) > 2:
                plots.save_plot(plots.trace_plot(result), self.folder / f"{label}-trace.png")
        if self.task.sweep:
            plots.save_plot(plots.trade_off_plot(list(results.values())), self.folder / f"{stem}-trade-off.png")

    def write_simulation(self, instance: Instance, stem: str, simulation: Simulation) -> None:
        """Call this after `write_results`, which frees these names too."""
        listing = Listing.of(simulation.rows())
        write_csv(self.folder / f"{stem}-simulation.csv", listing)
        write_latex(self.folder / f"{stem}-simulation.tex", listing)
        write_csv(self.folder / f"{stem}-on-time.csv", lists.on_time_list(instance, simulation))
        if self.task.plots:
            from prolns.report import plots

            plots.save_plot(plots.simulation_plot(instance.name, simulation), self.folder / f"{stem}-simulation.png")


def _key(path: Path) -> str:
    return os.path.realpath(path).casefold()  # some file systems ignore case
