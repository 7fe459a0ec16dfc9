"""What the evaluate command says of its results."""

from pathlib import Path
from statistics import mean, median

from prolns.cli.outputs import Outputs
from prolns.cli.suites import BestKnown
from prolns.problem.result import Result
from prolns.report.lists import results_list, summary_list
from prolns.report.published import SOURCES, SUITES, WHY_ROWS_DIFFER, Suite
from prolns.report.screen import tell
from prolns.report.tables import show, write_csv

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
            if getattr(result, field) or (field == "moved" and result.moved == 0):
                tell(f"{label}: {remark.format(result)}", stderr=field == "note")


def sum_up(results: dict[str, Result], best_known: dict[Path, BestKnown], outputs: Outputs) -> None:
    """Show and write the table of all results, beside the published figures and the best known values."""
    labels = [label for stem in outputs.stems.values() for label in outputs.weights(stem)]
    results = {label: results[label] for label in labels if label in results}  # in order, whichever rank had them
    if len(labels) > 1:
        write_csv(outputs.claim("summary", ".csv")[0], summary_list(results))
    known = {outputs.stems[path]: best for path, best in best_known.items() if outputs.stems[path] in results}
    targets = {label: best.value for label, best in known.items() if best.is_for(results[label])}
    if len(targets) < len(known):
        tell("Best known values that are of another objective are left out; their column's title can name it.")

    suite = SUITES.get(outputs.task.suite or "", Suite(""))
    listing = results_list(results, suite.rows, targets)
    show(listing)
    if outputs.task.suite or targets:
        outputs.write_table(outputs.task.suite or "table", listing)
    if suite.rows:
        tell(WHY_ROWS_DIFFER)
    if suite.makespans and targets:
        above = mean(results[label].objective / target - 1 for label, target in targets.items())
        tell(f"The makespans are {above:.2%} above the best known. Over the whole set:")
        for peer in suite.peers:
            tell("  {Method} ({How}) is {Above reference (%)}% above.".format_map(peer))
        tell(f"{suite.remark} {SOURCES}".strip())
    if len(gaps := [result.gap for result in results.values() if result.gap is not None]) > 1:
        optimal = sum(result.optimal for result in results.values())
        tell(f"Proven gap: median {median(gaps):.2%}, worst {max(gaps):.2%}; {optimal} of {len(results)} optimal.")
    tell(f"Results are in {outputs.folder}")
