"""This module turns a result into the lists that a planner hands out: operations, jobs, machines, and what moved.

Each list is plain rows under titles, so that the CSV files and the HTML page show the same. Times are minutes, and
where the shop has a start, dates stand beside them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from prolns.formats.results import date_text
from prolns.problem.instance import NO_DUE_DATE, Instance, Job
from prolns.problem.metrics import tardiness_of
from prolns.problem.result import Result
from prolns.problem.schedule import Changeover, Entry, changeovers_of, minutes_of
from prolns.problem.simulation import METHODS, Simulation

Row = dict[str, object]

SUMMARY_KEYS = (
    *("name", "method", "carbon_weight", "objective", "carbon_kg", "tardiness_penalty", "energy_kwh"),
    *("idle_energy_kwh", "makespan", "seconds", "lower_bound", "bound_source", "gap", "optimal"),
)
# For each list, the titles that it always has, and those that it may add, as it does in a shop with a start.
TITLES = {
    "schedule": ("job operation machine start end due minutes_late", "start_date end_date due_date"),
    "jobs": ("job start finish due slack tardiness", "start_date finish_date due_date"),
    "machines": ("machine activity job operation minutes start end", "start_date end_date"),
    "moved": ("job operation old_machine machine old_start start minutes_later", "old_start_date start_date"),
    "summary": (" ".join(["file", *SUMMARY_KEYS]), "how"),
    "on-time": ("job due following_the_plan the_rule the_policy", "due_date"),
}
# What the schedule adds in a shop with changeovers.
CHANGEOVER_TITLES = (
    "family changeover_from changeover_minutes changeover_start changeover_end",
    "changeover_start_date changeover_end_date",
)


class Listing(NamedTuple):
    titles: list[str]
    rows: Sequence[Sequence[object]]


def _listing(instance: Instance, rows: Sequence[Row], *groups: tuple[str, str]) -> Listing:
    """A title that ends in `_date` shows the minutes under the rest of it as a date. A missing value stays empty."""
    titles = [title for always, dated in groups for title in f"{always} {dated if instance.start else ''}".split()]

    def cell(row: Row, title: str) -> object:
        value = row.get(title.removesuffix("_date"), "")
        return date_text(instance, value) if title.endswith("_date") and isinstance(value, int | float) else value

    return Listing(titles, [[cell(row, title) for title in titles] for row in rows])


def _due(job: Job) -> float | str:
    return job.due if job.due < NO_DUE_DATE else ""


def _operation(instance: Instance, entry: Entry) -> Row:
    return {
        "job": instance.job_name(entry.job),
        "operation": instance.operation_name(entry.job, entry.operation),
        "machine": instance.machine_name(entry.machine),
        "start": entry.start,
        "end": entry.end,
    }


def shown_changeovers(instance: Instance, result: Result) -> list[tuple[Changeover, Entry | None]]:
    """Return the changeovers that take time after minute 0, each with the operation that it is for."""
    found = changeovers_of(instance, result.schedule, result.history)
    return [(change, entry) for change, entry in found if change.minutes and change.end > 0]


def schedule_list(instance: Instance, result: Result) -> Listing:
    """List the operations job by job, each with the changeover before it."""
    tardiness = tardiness_of(instance, result.schedule)
    changeover_before = {entry: change for change, entry in shown_changeovers(instance, result)}
    rows = []
    for entry in result.schedule:
        job = instance.jobs[entry.job]
        row = _operation(instance, entry) | {"minutes_late": tardiness[entry.job]}
        row |= {"due": _due(job), "family": job.family_of(entry.operation) or ""}
        if change := changeover_before.get(entry):
            row |= {"changeover_from": change.before, "changeover_minutes": change.minutes}
            row |= {"changeover_start": change.start, "changeover_end": change.end}
        rows.append(row)
    return _listing(instance, rows, TITLES["schedule"], *([CHANGEOVER_TITLES] if instance.has_changeovers else []))


def job_list(instance: Instance, result: Result) -> Listing:
    """List the jobs with their finish and their slack to the due date, the least slack first."""
    starts = {entry.job: entry.start for entry in result.schedule if entry.operation == 0}
    finishes = {entry.job: entry.end for entry in sorted(result.schedule)}
    tardiness = tardiness_of(instance, result.schedule)
    rows = []
    for j in sorted(finishes, key=lambda j: instance.jobs[j].due - finishes[j]):
        row: Row = {"job": instance.job_name(j), "start": starts[j], "finish": finishes[j], "tardiness": tardiness[j]}
        if (due := instance.jobs[j].due) < NO_DUE_DATE:
            row |= {"due": due, "slack": round(due - finishes[j], 6)}
        rows.append(row)
    return _listing(instance, rows, TITLES["jobs"])


def machine_list(instance: Instance, result: Result) -> Listing:
    """List what each machine does, in time order: its dispatch list."""
    rows: list[tuple[Entry | Changeover, Row]] = []
    for change, entry in shown_changeovers(instance, result):
        row = _operation(instance, entry) if entry else {"machine": instance.machine_name(change.machine)}
        row |= {"activity": f"change from {change.before} to {change.after}", "minutes": change.minutes}
        rows.append((change, row | {"start": change.start, "end": change.end}))
    for entry in result.schedule:
        rows.append((entry, _operation(instance, entry) | {"activity": "run", "minutes": minutes_of(instance, entry)}))
    rows.sort(key=lambda pair: (pair[0].machine, pair[0].start, pair[0].end))
    return _listing(instance, [row for _, row in rows], TITLES["machines"])


def moved_list(instance: Instance, result: Result) -> Listing:
    """List the operations that rescheduling gave another machine or another start, in their new order."""
    new = {entry[:2]: entry for entry in result.schedule}
    rows = []
    for old in sorted(result.moved_from or (), key=lambda old: new[old[:2]].start):
        entry = new[old[:2]]
        row = _operation(instance, entry) | {"old_start": old.start, "minutes_later": round(entry.start - old.start, 6)}
        rows.append(row | {"old_machine": instance.machine_name(old.machine) if old.machine >= 0 else ""})
    return _listing(instance, rows, TITLES["moved"])


def summary_list(results: Mapping[str, Result]) -> Listing:
    """List the results of a run, each under the stem of its files."""
    keys = *SUMMARY_KEYS, "how"
    rows = [[stem, *(getattr(result, key) for key in keys)] for stem, result in results.items()]
    return Listing(["file", *keys], rows)


def on_time_list(instance: Instance, simulation: Simulation) -> Listing:
    """List each job's chance of being on time under each method, the least likely first."""
    titles = [method.replace(" ", "_") for method in METHODS]
    rows = []
    for j in simulation.on_time.mean(0).argsort(kind="stable").tolist():
        chances = dict(zip(titles, simulation.on_time[:, j].tolist(), strict=True))
        rows.append({"job": instance.job_name(j), "due": _due(instance.jobs[j]), **chances})
    return _listing(instance, rows, TITLES["on-time"])


def possible_titles(kind: str) -> list[list[str]]:
    """Return every header that a list of this kind can have, in this release or an earlier one."""
    always, dated = (titles.split() for titles in TITLES[kind])
    changeover, changeover_dates = (titles.split() for titles in CHANGEOVER_TITLES)
    endings = [[], changeover, changeover + changeover_dates] if kind == "schedule" else [[]]
    return [always + middle + ending for middle in ([], dated) for ending in endings]
