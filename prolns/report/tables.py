"""This module tabulates results and simulations, and sets a table for the terminal or in LaTeX."""

from collections.abc import Mapping
from statistics import mean
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text
from tabulate import tabulate

from prolns.problem.result import Result
from prolns.problem.simulation import Simulation, mean_and_margin
from prolns.report.lists import Listing
from prolns.report.published import Row
from prolns.report.text import printable

COLUMNS = ("Carbon (kg)", "Tardiness", "Energy (kWh)", "Makespan (min)", "Time (s)", "Proven gap (%)")  # as in Table 2
LATEX_MARK = "% Written by prolns. It needs \\usepackage{booktabs}.\n"


def results_list(
    results: Mapping[str, Result], published: Mapping[str, Row], best_known: Mapping[str, float]
) -> Listing:
    """List each result, under it the paper's row where `published` has one, and then the means against `best_known`.

    A column that would hold nothing but zeros is left out.
    """
    rows: list[dict[str, Any]] = []
    for label, result in results.items():
        figures = result.carbon_kg, result.tardiness_penalty, result.energy_kwh, result.makespan, result.seconds
        row = {"Instance": label, **dict(zip(COLUMNS, (*figures, 100 * result.gap), strict=True))}
        if result.objective_kind == "weighted":
            row["Objective"] = result.objective
        if known := best_known.get(label):
            row |= {"Best known": known, "Above best known (%)": 100 * (result.objective / known - 1)}
        row |= {"Idle (kWh)": result.idle_energy_kwh, "Bound": "optimal" if result.optimal else result.bound_source}
        rows.append(row | {"How": result.how})
        if label in published:
            rows.append({"Instance": "  paper", **dict(zip(COLUMNS, published[label], strict=True))})
    compared = [row for row in rows if "Best known" in row]
    if len(compared) > 1:
        averaged = (*COLUMNS, "Best known", "Above best known (%)")
        rows.append({"Instance": "mean", **{title: mean(row[title] for row in compared) for title in averaged}})
    order = "Instance", *COLUMNS, "Objective", "Best known", "Above best known (%)", "Idle (kWh)", "Bound", "How"
    always = {"Proven gap (%)"}
    if compared:
        always.add("Above best known (%)")
    elif any("Objective" in row for row in rows):
        always.add("Tardiness")
    titles = [title for title in order if title in always or any(row.get(title) for row in rows)]
    return Listing(titles, [[row.get(title, "") for title in titles] for row in rows])


def simulation_list(simulation: Simulation) -> Listing:
    """List each method's mean objective, and its difference from following the plan, with 95% margins."""
    plan = simulation.objective[:, 0]
    scale = 100 / (plan.mean() or 1)
    on_time = [*(100 * simulation.on_time.mean(1)).tolist(), ""]
    rows = [
        [name, *mean_and_margin(values), *mean_and_margin(scale * (values - plan)), share]
        for (name, values), share in zip(simulation.columns.items(), on_time, strict=True)
    ]
    titles = ["Method", "Objective", "Objective +-", "Against the plan (%)", "Against the plan +-", "On time (%)"]
    return Listing(titles, rows)


def _cells(listing: Listing) -> list[list[str]]:
    """Round numbers for reading. An objective near 1 needs more digits than the rest."""

    def text(title: str, value: object) -> str:
        if not isinstance(value, float | int):
            return printable(str(value))
        return f"{value:.6f}" if title.startswith(("Objective", "Best")) and abs(value) < 20 else f"{value:.2f}"

    return [list(map(text, listing.titles, row)) for row in listing.rows]


def _is_numeric(listing: Listing) -> list[bool]:
    return [any(isinstance(value, float | int) for value in column) for column in zip(*listing.rows, strict=True)]


def screen_table(listing: Listing, width: int) -> Table:
    """`width` is the screen's."""
    is_narrow = width < 120
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0 if is_narrow else 1))
    for title, is_numeric in zip(listing.titles, _is_numeric(listing), strict=True):
        header = Text(printable(title).replace(" ", "\n") if is_narrow else printable(title))
        table.add_column(header, justify="right" if is_numeric else "left", overflow="fold")
    for cells in _cells(listing):
        table.add_row(*map(Text, cells))
    return table


def latex_table(listing: Listing) -> str:
    align = ["right" if is_numeric else "left" for is_numeric in _is_numeric(listing)]
    rows = [["{}" + cell if cell.startswith(("[", "*")) else cell for cell in row] for row in _cells(listing)]
    table = tabulate(rows, listing.titles, "latex_booktabs", disable_numparse=True, colalign=align)
    return LATEX_MARK + table.replace("\\{\\}[", "{}[").replace("\\{\\}*", "{}*") + "\n"
