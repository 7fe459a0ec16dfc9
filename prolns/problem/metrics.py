"""This module measures a schedule: carbon, energy, weighted tardiness and makespan, in plain Python and float64."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from prolns.problem.calendar import TOLERANCE, length
from prolns.problem.instance import Instance
from prolns.problem.schedule import Entry, by_machine, minutes_of, worked_spans


@dataclass(frozen=True)
class Metrics:
    carbon_kg: float
    energy_kwh: float
    idle_energy_kwh: float  # of machines waiting between their first and last operation; no part of the objective
    tardiness_penalty: float
    makespan: float


def tardiness_of(instance: Instance, schedule: Iterable[Entry]) -> list[float]:
    """Return the minutes by which each job misses its due date; 0 if it is unfinished, or only by rounding."""
    tardiness = [0.0] * len(instance.jobs)
    for j, step, _, _, end in schedule:
        job = instance.jobs[j]
        if step == len(job.operations) - 1 and end - job.due > 1e-14 * end:
            tardiness[j] = end - job.due
    return tardiness


def measure(instance: Instance, schedule: Sequence[Entry]) -> Metrics:
    """Measure a feasible schedule, or its beginning."""
    carbon = energy = idle = 0.0
    for m, entries in by_machine(schedule).items():
        machine = instance.machines[m]
        for entry in entries:
            kwh = _power(instance, entry) * minutes_of(instance, entry) / 60
            energy += kwh
            carbon += kwh * instance.intensity_over(m, worked_spans(instance, entry))
        for one, following in pairwise(entries):
            idle += machine.idle_kw * machine.hours.open_minutes(one.end, following.start) / 60
    weighted = (job.weight * late for job, late in zip(instance.jobs, tardiness_of(instance, schedule), strict=True))
    makespan = max((entry.end for entry in schedule), default=0.0)
    return Metrics(carbon, energy, idle, instance.tardiness_rate * math.fsum(weighted), makespan)


def _power(instance: Instance, entry: Entry) -> float:
    """An operation that really ran on a machine that is none of its options draws that machine's power."""
    machines = (machine for machine, _ in instance.jobs[entry.job].operations[entry.operation])
    powers = dict(zip(machines, instance.powers(entry.job, entry.operation), strict=True))
    return powers.get(entry.machine, instance.machines[entry.machine].power_kw)


def minutes_after(instance: Instance, schedule: Iterable[Entry], time: float) -> float:
    """Return the minutes of work after this time."""
    spans = (span for entry in schedule for span in worked_spans(instance, entry))
    return length((max(start, time), end) for start, end in spans if end > time + TOLERANCE)
