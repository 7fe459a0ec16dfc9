"""This module turns results into lists: those that a planner hands out, and those that sum up a run.

The CSV files and the HTML page show the same lists. Times are minutes, and where the shop has a start, dates stand
beside them.
"""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from statistics import mean

from prolns.problem.instance import NO_DUE_DATE, Instance
from prolns.problem.metrics import tardiness_of
from prolns.problem.result import Result
from prolns.problem.schedule import Changeover, Entry, by_operation, changeovers_of, family_of, minutes_of
from prolns.problem.simulation import METHODS, Simulation
from prolns.report.tables import Listing, Row

TIMES = {"start", "end", "finish", "due", "old_start", "changeover_start", "changeover_end"}  # each can have a date
SUMMARY = (
    "name method carbon_weight objective carbon_kg tardiness_penalty energy_kwh idle_energy_kwh makespan seconds "
    "lower_bound bound_source gap optimal how"
)
PAPERS_COLUMNS = ("Carbon (kg)", "Tardiness", "Energy (kWh)", "Makespan (min)", "Time (s)", "Proven gap (%)")


def _dated(instance: Instance, rows: Sequence[Row], *groups: str) -> Listing:
    """Return the list under these groups of titles. Each group is followed by the dates of its times."""
    titles = []
    for group in map(str.split, groups):
        times = [title for title in group if instance.start and title in TIMES]
        titles += group + [f"{title}_date" for title in times]
        for row in rows:
            row |= {f"{title}_date": str(instance.date_at(row[title]) or "") for title in times if title in row}
    return Listing(titles, rows)


def _job(instance: Instance, job: int) -> Row:
    due = instance.jobs[job].due
    return {"job": instance.job_name(job)} | ({"due": due} if due < NO_DUE_DATE else {})


def _operation(instance: Instance, entry: Entry) -> Row:
    names = {"operation": instance.operation_name(*entry[:2]), "machine": instance.machine_name(entry.machine)}
    return entry._asdict() | names | _job(instance, entry.job)


def shown_changeovers(instance: Instance, result: Result) -> list[tuple[Changeover, Entry | None]]:
    """Return the changeovers that take time after minute 0, each with the operation that it is for."""
    found = changeovers_of(instance, result.schedule, result.history)
    return [(change, entry) for change, entry in found if change.minutes and change.end > 0]


def hand_outs(instance: Instance, result: Result) -> dict[str, Listing]:
    """Return the lists of a result, by the word that ends their files' names."""
    kinds = {"schedule": schedule_list, "jobs": job_list, "machines": machine_list}
    if result.moved_from is not None:
        kinds["moved"] = moved_list
    return {kind: make(instance, result) for kind, make in kinds.items()}


def schedule_list(instance: Instance, result: Result) -> Listing:
    """List the operations job by job, each with the changeover before it."""
    tardiness = tardiness_of(instance, result.schedule)
    changeover_before = {entry: change for change, entry in shown_changeovers(instance, result)}
    rows = []
    for entry in result.schedule:
        family = family_of(instance, entry)
        row = _operation(instance, entry) | {"minutes_late": tardiness[entry.job], "family": family}
        if change := changeover_before.get(entry):
            row |= {"changeover_from": change.before, "changeover_minutes": change.minutes}
            row |= {"changeover_start": change.start, "changeover_end": change.end}
        rows.append(row)
    more = "family changeover_from changeover_minutes changeover_start changeover_end" * instance.has_changeovers
    return _dated(instance, rows, "job operation machine start end due minutes_late", more)


def job_list(instance: Instance, result: Result) -> Listing:
    """List the jobs with their finish and their slack to the due date, the least slack first."""
    starts = {entry.job: entry.start for entry in result.schedule if entry.operation == 0}
    finishes = {entry.job: entry.end for entry in sorted(result.schedule)}
    tardiness = tardiness_of(instance, result.schedule)
    rows = []
    for j in sorted(finishes, key=lambda j: instance.jobs[j].due - finishes[j]):
        row = _job(instance, j) | {"start": starts[j], "finish": finishes[j], "tardiness": tardiness[j]}
        rows.append(row | {"slack": round(row["due"] - finishes[j], 6)} if "due" in row else row)
    return _dated(instance, rows, "job start finish due slack tardiness")


def machine_list(instance: Instance, result: Result) -> Listing:
    """List what each machine does, in time order: its dispatch list."""
    rows: list[Row] = []
    for change, entry in shown_changeovers(instance, result):
        activity = f"change from {change.before} to {change.after}"
        rows.append((_operation(instance, entry) if entry else {}) | change._asdict() | {"activity": activity})
    for gap in result.switched_off:
        rows.append(gap._asdict() | {"activity": "switch off", "minutes": gap.end - gap.start})
    for entry in result.schedule:
        run = {"machine": entry.machine, "activity": "run", "minutes": minutes_of(instance, entry)}
        rows.append(_operation(instance, entry) | run)
    rows.sort(key=itemgetter("machine", "start", "end"))  # by the machines' numbers, which then give way to their names
    named = [row | {"machine": instance.machine_name(row["machine"])} for row in rows]
    return _dated(instance, named, "machine activity job operation minutes start end")


def moved_list(instance: Instance, result: Result) -> Listing:
    """List the operations that rescheduling gave another machine or another start, in their new order."""
    new = by_operation(result.schedule)
    rows = []
    for old in sorted(result.moved_from or (), key=lambda old: new[old[:2]].start):
        entry = new[old[:2]]
        row = _operation(instance, entry) | {"old_start": old.start, "minutes_later": round(entry.start - old.start, 6)}
        rows.append(row | {"old_machine": instance.machine_name(old.machine) if old.machine >= 0 else ""})
    return _dated(instance, rows, "job operation old_machine machine old_start start minutes_later")


def on_time_list(instance: Instance, simulation: Simulation) -> Listing:
    """List each job's chance of being on time under each method, the least likely first."""
    titles = [method.replace(" ", "_") for method in METHODS]
    rows = [
        _job(instance, j) | dict(zip(titles, simulation.on_time[:, j].tolist(), strict=True))
        for j in simulation.on_time.mean(0).argsort(kind="stable").tolist()
    ]
    return _dated(instance, rows, " ".join(["job due", *titles]))


def summary_list(results: Mapping[str, Result]) -> Listing:
    """List the results of a run, each under the label of its files."""
    rows = [
        {"file": label} | _figures(result, SUMMARY) | {f"{name}_term": value for name, value in result.terms.items()}
        for label, result in results.items()
    ]
    return Listing.of(rows)


def front_list(results: Sequence[Result]) -> Listing:
    """List the points of a front."""
    return Listing.of([_figures(result, "carbon_kg tardiness_penalty energy_kwh makespan") for result in results])


def _figures(result: Result, keys: str) -> Row:
    """Return these fields, and then the parts of the carbon."""
    parts = {f"{part}_kg": kg for part, kg in result.carbon_parts.items()}
    return {key: getattr(result, key) for key in keys.split()} | parts


def results_list(
    results: Mapping[str, Result], published: Mapping[str, Sequence[float]], best_known: Mapping[str, float]
) -> Listing:
    """List each result, under it the paper's row where `published` has one, and then the means against `best_known`.

    A column of nothing but zeros is left out, unless a zero is news.
    """
    rows: list[Row] = []
    for label, result in results.items():
        figures = result.carbon_kg, result.tardiness_penalty, result.energy_kwh, result.makespan, result.seconds
        gap = "" if result.gap is None else 100 * result.gap
        row: Row = {"Instance": label, **dict(zip(PAPERS_COLUMNS, (*figures, gap), strict=True))}
        if result.objective_kind != "makespan":
            row["Objective"] = result.objective
        if known := best_known.get(label):
            row |= {"Best known": known, "Above best known (%)": 100 * (result.objective / known - 1)}
        rows.append(row | {"Bound": "optimal" if result.optimal else result.bound_source, "How": result.how})
        if label in published:
            rows.append({"Instance": "  paper", **dict(zip(PAPERS_COLUMNS, published[label], strict=True))})
    if len(compared := [row for row in rows if "Best known" in row]) > 1:
        averaged = *PAPERS_COLUMNS, "Best known", "Above best known (%)"
        columns = {title: [row[title] for row in compared] for title in averaged}
        rows.append({"Instance": "mean"} | {title: mean(cells) for title, cells in columns.items() if "" not in cells})
    titles = Listing.of(rows).titles
    kept = "Proven gap (%)", "Above best known (%)", "Tardiness" if "Objective" in titles else None
    return Listing([title for title in titles if title in kept or any(row.get(title) for row in rows)], rows)
