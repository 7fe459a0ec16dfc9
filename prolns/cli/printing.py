"""What the evaluate command says of the shops that it read, and of its results."""

import statistics
import sys
from pathlib import Path

from prolns.cli.common import tell
from prolns.cli.outputs import Outputs
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.simulation import Simulation
from prolns.report import published
from prolns.report.description import describe
from prolns.report.lists import Listing, summary_list
from prolns.report.screen import console
from prolns.report.tables import results_list, screen_table, simulation_list


def tell_instance(path: Path, instance: Instance, objective: str) -> None:
    is_named = instance.machines[0].name and instance.jobs[0].operation_names  # as every table's shop is
    lines = [*instance.notes, *(describe(instance) if is_named else ())]
    if instance.instance_seed is not None and objective == "weighted":
        drawn = f"was extended with the paper's power draws and due dates (--instance-seed {instance.instance_seed})"
        lines.append(f"has processing times only, and {drawn}")
    for line in lines:
        tell(f"{path}: {line}", flush=True)


def tell_result(label: str, result: Result) -> None:
    """Say what the table of results has no column for."""
    if result.note:
        tell(f"{label}: {result.note}", sys.stderr)
    if result.assumed:
        tell(f"{label}: {result.assumed}")
    if result.moved is not None:
        tell(f"{label}: {result.moved} operations moved against the previous schedule")
    if result.changeovers is not None:
        tell(f"{label}: {result.changeovers} changeovers take {result.changeover_minutes:g} minutes")
    if result.timing_saved_kg is not None:
        saved = f"{result.timing_saved_kg:.2f} kg of CO2 against the same operations started as early as possible"
        tell(f"{label}: the timing saves {saved}")


def show(listing: Listing) -> None:
    screen = console()
    screen.print(screen_table(listing, screen.width))


def tell_check(label: str, result: Result) -> None:
    show(results_list({label: result}, {}, {}))
    is_weighted = result.objective_kind == "weighted"
    scored = f"at carbon weight {result.carbon_weight:g}" if is_weighted else "by its makespan"
    print(f"The schedule is feasible, and is scored {scored}.")


def tell_simulation(label: str, simulation: Simulation) -> None:
    failing = f"fails every {simulation.uptime:.4g} minutes, for {simulation.repair:.4g}, on average"
    machines = f"each machine {failing}" if simulation.repair else "no machine fails"
    runs = f"{len(simulation.bound)} runs, in which times have a spread of {simulation.spread:g} and {machines}"
    tell(f"{label}: {runs}. The plan's own objective is {simulation.planned:.6f}; +- is for 95%.")
    show(simulation_list(simulation))


def report(results: dict[str, Result], suite: str | None, by_path: dict[Path, float], outputs: Outputs) -> None:
    """Show and write the table of all results, beside the published figures and the best known values (`by_path`)."""
    labels = [stem + tag for stem in outputs.stems.values() for tag in outputs.tags]
    results = {label: results[label] for label in labels if label in results}  # in order, whichever rank had them
    best_known = {outputs.stems[path]: value for path, value in by_path.items()}
    if len(labels) > 1:
        outputs.write_list("summary", summary_list(results))
    table_3 = {f"{published.TABLE_3_INSTANCE}-w{weight}": row for weight, row in published.TABLE_3.items()}
    beside = {"paper": published.TABLE_2, "weights": table_3}.get(suite or "", {})
    listing = results_list(results, beside, best_known)
    show(listing)
    if suite or best_known:
        outputs.write_table(suite or "table", listing)
    if beside:
        print(published.WHY_ROWS_DIFFER)
    if suite in published.MAKESPAN_SETS:
        above = [result.objective / best_known[label] - 1 for label, result in results.items()]
        print(f"The makespans are {statistics.mean(above):.2%} above the best known. Over the whole set:")
        for peer in published.MAKESPAN_SETS[suite].peers:
            print(f"  {peer.name} ({peer.how}) is {peer.above}% above.")
        if suite in published.REMARKS:
            print(published.REMARKS[suite])
        print(published.SOURCES)
    if len(results) > 1:
        gaps = [result.gap for result in results.values()]
        optimal = sum(result.optimal for result in results.values())
        median = statistics.median(gaps)
        print(f"Proven gap: median {median:.2%}, worst {max(gaps):.2%}; {optimal} of {len(gaps)} optimal.")
    tell(f"Results are in {outputs.folder}")
