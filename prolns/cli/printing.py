"""What the evaluate command says of its results."""

from pathlib import Path
from statistics import median

from prolns.cli.outputs import Outputs
from prolns.cli.suites import BestKnown
from prolns.problem.result import Result
from prolns.report.lists import results_list, summary_list
from prolns.report.published import SOURCES, SUITES, WHY_ROWS_DIFFER, Suite
from prolns.report.screen import tell
from prolns.report.tables import Listing, show, write_csv, write_for_a_paper

REMARKS = {  # what the table has no column for, by the field of a result that must be set
    "note": "{0.note}",
    "assumed": "{0.assumed}",
    "moved": "{0.moved} operations moved against the previous schedule",
    "margin": "the objective and the penalty count each job as due {0.margin:g} minutes earlier than the lists show",
    "changeovers": "{0.changeovers} changeovers take {0.changeover_minutes:g} minutes",
    "timing_saved_kg": "the timing saves {0.timing_saved_kg:.2f} kg of CO2 against starting as early as possible",
    "minutes_past_grid": "{0.minutes_past_grid:g} minutes of work lie after the grid's data ends, so their carbon is "
    "an estimate at the grid's mean, and no saving is claimed",
}


def tell_results(results: dict[str, Result]) -> None:
    for label, result in results.items():
        for field, remark in REMARKS.items():
            if getattr(result, field):
                tell(f"{label}: {remark.format(result)}", stderr=field == "note")
        tell_parts(label, result)


def tell_parts(label: str, result: Result) -> None:
    """Say what the carbon and the objective are made of, where the table does not show it."""
    for subject, parts, is_news in (
        ("kg of CO2", result.carbon_parts, result.carbon_kg > result.carbon_parts["processing"]),
        ("the objective's terms", result.terms, result.objective_kind == "custom"),
    ):
        if is_news:
            tell(f"{label}: {subject}: " + ", ".join(f"{name} {value:,.6g}" for name, value in parts.items()))


def sum_up(results: dict[str, Result], best_known: dict[Path, BestKnown], outputs: Outputs) -> None:
    """Show and write the table of all results, beside the published figures and the best known values."""
    if len(results) > 1:
        write_csv(Path(outputs.claim("summary") + ".csv"), summary_list(results))
    known = {outputs.stems[path]: best for path, best in best_known.items() if outputs.stems[path] in results}
    targets = {label: best.value for label, best in known.items() if best.is_for(results[label])}
    if len(targets) < len(known):
        tell("Best known values that are of another objective are left out; their column's title can name it.")

    suite = SUITES.get(outputs.task.suite or "", Suite(""))
    listing = results_list(results, suite.rows, targets)
    show(listing)
    if outputs.task.suite or targets:
        write_for_a_paper(outputs.claim(outputs.task.suite or "table"), listing)
    if suite.rows:
        tell(WHY_ROWS_DIFFER)
    if suite.peers:
        tell("Published means over the whole set:")
        show(Listing.of(suite.peers))
    if suite.makespans:
        tell(f"{SOURCES} {suite.remark}")
    if len(gaps := [result.gap for result in results.values() if result.gap is not None]) > 1:
        tell(f"The median proven gap is {median(gaps):.2%}.")
    tell(f"Results are in {outputs.folder}")
