"""Results as a table with the columns of the paper's Table 2."""

from collections.abc import Mapping

from rich import box
from rich.table import Table
from rich.text import Text

from prolns.problem.result import Result
from prolns.report.published import Row
from prolns.report.text import printable

COLUMNS = (
    "Carbon (kg)",
    "Tardiness",
    "Energy (kWh)",
    "Makespan (min)",
    "Time (s)",
    "Gap (%)",
    "Objective",
    "Idle (kWh)",
)


def results_table(results: Mapping[str, Result], published: Mapping[str, Row], width: int) -> Table:
    """A row for each result, and under it the paper's where `published` has one. `width` is the screen's."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0 if width < 120 else 1))
    table.add_column("Instance", overflow="fold")
    for title in COLUMNS:
        table.add_column(title.replace(" ", "\n") if width < 120 else title, justify="right", overflow="fold")
    table.add_column("Bound", overflow="fold")
    for label, result in results.items():
        ours = Row(
            result.carbon_kg,
            result.tardiness_penalty,
            result.energy_kwh,
            result.makespan,
            result.seconds,
            100 * result.gap,
        )
        more = (
            f"{result.objective:.6f}",
            f"{result.idle_energy_kwh:.2f}",
            "optimal" if result.optimal else result.bound_source,
        )
        table.add_row(Text(printable(label)), *(f"{x:.2f}" for x in ours), *more)
        if label in published:
            table.add_row("  paper", *(f"{x:.2f}" for x in published[label]), style="dim")
    return table
