"""This module names and writes the files of the evaluate command, so that nothing in `--out` is lost or left stale.

Whatever stands under a result's names moves together to a folder in `earlier/`. An input is never moved or replaced:
the output then gets a number.
"""

import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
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
from prolns.report.tables import Listing, write_csv, write_for_a_paper
from prolns.solver.front import Front
from prolns.support.files import make_writable_folder, write_text

# What can follow a stem in the names of files that belong together.
TABLE = r"\.(csv|tex)"
RESULT = r"(\.json|-(schedule|jobs|machines|moved|on-time|simulation)\.csv|-(gantt|trace|simulation)\.(png|html|tex))"
SWEEP = rf"(-w-?\d[\d.e-]*{RESULT}|-trade-off\.(csv|png))"


class Outputs:
    def __init__(self, command: Command, paths: Sequence[Path] = ()):
        """Give each of the instances' `paths` the stem of its files' names."""
        self.task = command.task
        self.folder = command.task.out
        make_writable_folder(self.folder)
        self.earlier = self.folder / "earlier" / f"{datetime.now():%Y-%m-%d-%H%M%S}-{uuid4().hex[:6]}"
        inputs = {_key(file) for path in (*paths, *command.named_files) for file in files_of(path)}
        self.inputs = [path.name for path in self.folder.iterdir() if _key(path) in inputs]
        self.taken: set[tuple[str, str]] = set()
        self.endings = SWEEP if self.task.sweep else RESULT
        repeats = Counter(path.stem for path in paths)
        stems = (f"{path.resolve().parent.name}-" * (repeats[path.stem] > 1) + path.stem for path in paths)
        self.stems = {path: self._reserve(stem, self.endings) for path, stem in zip(paths, stems, strict=True)}

    def _reserve(self, stem: str, endings: str) -> str:
        """Return the first of `stem`, `stem-2` and so on whose names no input and no other output has."""
        free = stem
        numbers = itertools.count(2)
        while (free.casefold(), endings) in self.taken or _matching(free, endings, self.inputs):
            free = f"{stem}-{next(numbers)}"
        self.taken.add((free.casefold(), endings))
        if free != stem:
            tell(f"The name {stem} is in use, so the new files are named {free}")
        return free

    def _set_aside(self, stem: str, endings: str) -> list[str]:
        """Move the files that stand under these names, and return which they were."""
        names = sorted(set(_matching(stem, endings, os.listdir(self.folder))).difference(self.inputs))
        if names:
            self.earlier.mkdir(parents=True, exist_ok=True)
            tell(f"The earlier files of {stem} move to {self.earlier}")
        for name in names:
            with suppress(FileNotFoundError):  # under torchrun, another rank may have been quicker
                (self.folder / name).rename(self.earlier / name)
        return names

    def claim(self, stem: str, endings: str = TABLE) -> str:
        """Free the names of files that belong to no result, and return their path without the ending."""
        stem = self._reserve(stem, endings)
        self._set_aside(stem, endings)
        return str(self.folder / stem)

    def write_results(self, instance: Instance, stem: str, results: dict[str, Result]) -> None:
        """Write a shop's results, by label, in place of all that stood under its names."""
        if self._set_aside(stem, self.endings):  # then what sums them up is stale too
            self._set_aside("summary", TABLE)
            self._set_aside("table", TABLE)
        for label, result in results.items():
            write_result(instance, result, self.folder / f"{label}.json")
            for kind, listing in lists.hand_outs(instance, result).items():
                write_csv(self.folder / f"{label}-{kind}.csv", listing)
        if not self.task.plots:
            return
        from prolns.report import gantt, page, plots  # matplotlib is slow to import

        for label, result in results.items():
            plots.save_plot(gantt.gantt_chart(instance, result), self.folder / f"{label}-gantt.png")
            write_text(self.folder / f"{label}-gantt.html", page.gantt_page(instance, result))
            if sum("ended" in entry for entry in result.trace) > 2:
                plots.save_plot(plots.trace_plot(result), self.folder / f"{label}-trace.png")

    def write_front(self, stem: str, front: Front) -> None:
        """Call this after `write_results`, which frees these names too."""
        write_csv(self.folder / f"{stem}-trade-off.csv", lists.front_list(front.results))
        if self.task.plots:
            from prolns.report import plots

            figure = plots.trade_off_plot(front.by_weight, front.points, front.least_penalty)
            plots.save_plot(figure, self.folder / f"{stem}-trade-off.png")

    def write_simulation(self, instance: Instance, stem: str, simulation: Simulation) -> None:
        """Call this after `write_results`, which frees these names too."""
        write_for_a_paper(self.folder / f"{stem}-simulation", Listing.of(simulation.rows()))
        write_csv(self.folder / f"{stem}-on-time.csv", lists.on_time_list(instance, simulation))
        if self.task.plots:
            from prolns.report import plots

            plots.save_plot(plots.simulation_plot(instance.name, simulation), self.folder / f"{stem}-simulation.png")


def _matching(stem: str, endings: str, names: list[str]) -> list[str]:
    return list(filter(re.compile(re.escape(stem) + endings, re.IGNORECASE).fullmatch, names))


def _key(path: Path) -> str:
    return os.path.realpath(path).casefold()  # some file systems ignore case
