"""This module measures a schedule: carbon, energy, weighted tardiness and makespan, in plain Python and float64.

Energy has four parts. Processing is all that the paper counts. Between two of its operations a machine idles, or is
switched off and restarted if that emits less. The building draws its load until the last operation ends.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from statistics import fmean
from typing import NamedTuple

from prolns.problem.calendar import TOLERANCE, length
from prolns.problem.instance import Instance
from prolns.problem.schedule import Entry, by_machine, minutes_of, worked_spans

PARTS = ("processing", "idling", "restarts", "building")


class Gap(NamedTuple):
    """The time between two operations of one machine."""

    machine: int
    start: float
    end: float


@dataclass(frozen=True)
class Metrics:
    carbon_kg: float  # of the parts that the instance's `energy` counts
    energy_kwh: float
    idle_energy_kwh: float  # whether it counts or not
    tardiness_penalty: float
    makespan: float
    _: KW_ONLY
    carbon_parts: dict[str, float] = field(default_factory=dict, hash=False)  # kg of each of PARTS, counted or not
    energy_parts: dict[str, float] = field(default_factory=dict, hash=False)  # kWh, likewise
    switched_off: tuple[Gap, ...] = field(default=(), repr=False)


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
    kg = dict.fromkeys(PARTS, 0.0)
    kwh = dict.fromkeys(PARTS, 0.0)

    def draw(part: str, energy: float, intensity: float) -> None:
        kwh[part] += energy
        kg[part] += energy * intensity

    for entry in schedule:
        energy = _power(instance, entry) * minutes_of(instance, entry) / 60
        draw("processing", energy, instance.intensity_over(entry.machine, worked_spans(instance, entry)))

    switched_off = []
    for gap in _gaps(schedule):
        part, energy, intensity = _between_operations(instance, gap)
        draw(part, energy, intensity)
        if part == "restarts":
            switched_off.append(gap)

    makespan = max((entry.end for entry in schedule), default=0.0)
    grid = instance.grid
    intensity = grid.integral(0, makespan) / makespan if grid and makespan else fmean(instance.intensities)
    draw("building", instance.facility_kw * makespan / 60, intensity)

    counted = PARTS if instance.energy == "total" else PARTS[:1]
    weighted = (job.weight * late for job, late in zip(instance.jobs, tardiness_of(instance, schedule), strict=True))
    return Metrics(
        carbon_kg=sum(kg[part] for part in counted),
        energy_kwh=sum(kwh[part] for part in counted),
        idle_energy_kwh=kwh["idling"],
        tardiness_penalty=instance.tardiness_rate * math.fsum(weighted),
        makespan=makespan,
        carbon_parts=kg,
        energy_parts=kwh,
        switched_off=tuple(switched_off),
    )


def _gaps(schedule: Iterable[Entry]) -> Iterator[Gap]:
    for machine, (first, *entries) in by_machine(schedule).items():
        free = first.end
        for entry in entries:
            if entry.start > free:
                yield Gap(machine, free, entry.start)
            free = max(free, entry.end)  # reported operations may overlap


def _between_operations(instance: Instance, gap: Gap) -> tuple[str, float, float]:
    """Return a gap's part, kWh and intensity. Of idling and a restart, the fewer kg win, and then the fewer kWh."""
    machine = instance.machines[gap.machine]
    spans = machine.hours.open_spans(gap.start, gap.end)
    ways = [("idling", machine.idle_kw * length(spans) / 60, instance.intensity_over(gap.machine, spans))]
    if machine.restart_kwh is not None and gap.end - gap.start >= machine.restart_minutes - TOLERANCE:
        grid = instance.grid if machine.carbon_intensity is None else None
        ways.append(("restarts", machine.restart_kwh, grid.at(gap.end) if grid else instance.intensities[gap.machine]))
    return min(ways, key=lambda way: (way[1] * way[2], way[1]))


def _power(instance: Instance, entry: Entry) -> float:
    """An operation that really ran on a machine that is none of its options draws that machine's power."""
    machines = dict(instance.jobs[entry.job].operations[entry.operation])
    powers = dict(zip(machines, instance.powers(entry.job, entry.operation), strict=True))
    return powers.get(entry.machine, instance.machines[entry.machine].power_kw)


def minutes_after(instance: Instance, schedule: Iterable[Entry], time: float) -> float:
    """Return the minutes of work after this time."""
    spans = (span for entry in schedule for span in worked_spans(instance, entry))
    return length((max(start, time), end) for start, end in spans if end > time + TOLERANCE)
