"""This module defines an instance of the flexible job shop: machines, and jobs that are chains of operations.

Each operation runs on one of several machines. The classes are frozen and check themselves, so that every reader and
every program gets the same messages, and no later code meets an impossible shop.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

from prolns.problem.calendar import Downtime, Grid, OpenHours, Span
from prolns.support.checks import LARGEST, check_number, check_whole
from prolns.support.errors import InputError, at, quoted

MAX_OPERATIONS = 200_000
MAX_MACHINES = 10_000
MAX_OPTIONS = 12_000_000  # operations times the longest list of options: the size of the padded tensors
MAX_FAMILIES = 2000
MAX_CHANGEOVERS = 25_000_000  # machines times families squared: the size of their tensor
NO_DUE_DATE = LARGEST  # the due date of a job that has none


class Option(NamedTuple):
    """One way to run an operation."""

    machine: int
    minutes: float


Operation = tuple[Option, ...]


def check_size(n_operations: int, n_machines: int, widest: int = 1) -> None:
    """Refuse a shop past the limits. Readers call this before they build anything."""
    if n_operations > MAX_OPERATIONS:
        raise InputError(f"more than the limit of {MAX_OPERATIONS:,} operations")
    if n_machines > MAX_MACHINES:
        raise InputError(f"more than the limit of {MAX_MACHINES:,} machines")
    if n_operations * widest > MAX_OPTIONS:
        raise InputError(f"{n_operations:,} operations with up to {widest} options pass the limit of {MAX_OPTIONS:,}")


def _check_name(name: object, what: str = "name") -> None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"a {what} must be text, not {quoted(name)}")


@dataclass(frozen=True)
class Machine:
    power_kw: float
    carbon_intensity: float | None = None  # kg of CO2 per kWh; None follows the instance's grid
    idle_kw: float = 0.0
    name: str | None = None
    downtime: tuple[Downtime, ...] = ()
    pauses: bool = False  # its operations stop for downtime, and go on after it
    family: str | None = None  # what it is set up for at minute 0
    changeovers: Mapping[str, Mapping[str, float]] | None = field(default=None, hash=False)  # [from][to] minutes

    def __post_init__(self) -> None:
        check_number("power_kw", self.power_kw)
        check_number("idle_kw", self.idle_kw)
        if self.carbon_intensity is not None:
            check_number("carbon_intensity", self.carbon_intensity)
        _check_name(self.name)
        if not all(isinstance(span, Downtime) for span in self.downtime):
            raise InputError(f"downtime must hold prolns.Downtime spans, not {quoted(self.downtime)}")
        if not isinstance(self.pauses, bool):
            raise InputError(f"pauses must be true or false, not {quoted(self.pauses)}")
        _check_name(self.family, "family")
        if self.changeovers is not None:
            _check_changeovers(self.changeovers)

    @property
    def carbon_per_minute(self) -> float:
        """The kg that it emits in a minute at its own intensity; 0 if it has none."""
        return self.power_kw * (self.carbon_intensity or 0) / 60

    @cached_property
    def hours(self) -> OpenHours:
        return OpenHours(self.downtime)

    def changeover(self, before: str | None, after: str | None) -> float:
        """Return the open minutes that it needs between two families."""
        if not self.changeovers or before is None or after is None:
            return 0.0
        return self.changeovers.get(before, {}).get(after, 0.0)

    def after_open(self, start: float, minutes: float) -> float:
        """Return when so many open minutes have passed since `start`; infinity if they never do."""
        if not (self.downtime and minutes):
            return start + minutes
        stretches = self.hours.worked(start, minutes)
        return stretches[-1][1] if stretches else math.inf

    def run(self, ready: float, minutes: float) -> Span:
        """Return the earliest start and end of an operation that is `ready`; both infinite if it cannot run."""
        if ready == math.inf or not self.downtime:
            return ready, ready + minutes
        if not self.pauses:
            start = self.hours.earliest(ready, minutes)
            return start, start + minutes
        stretches = self.hours.worked(ready, minutes)
        return (stretches[0][0], stretches[-1][1]) if stretches else (math.inf, math.inf)


def _check_changeovers(changeovers: object) -> None:
    if not isinstance(changeovers, Mapping) or not all(isinstance(row, Mapping) for row in changeovers.values()):
        raise InputError(f'changeovers must look like {{"white": {{"black": 10}}}}, not {quoted(changeovers)}')
    for before, row in changeovers.items():
        for after, minutes in row.items():
            if not (isinstance(before, str) and isinstance(after, str)):
                raise InputError(f"changeovers: a family must be text, as in {quoted(before)} to {quoted(after)}")
            if type(minutes) not in (int, float) or not 0 <= minutes <= LARGEST:
                check_number(f"the changeover from {quoted(before)} to {quoted(after)}", minutes)


@dataclass(frozen=True)
class Job:
    due: float
    operations: tuple[Operation, ...]  # in the order in which they must run
    name: str | None = None
    operation_names: tuple[str, ...] | None = None
    release: float = 0.0  # the job cannot start earlier
    weight: float = 1.0  # multiplies its tardiness
    power_kw: tuple[tuple[float | None, ...], ...] | None = None  # for each option; None is the machine's
    family: str | tuple[str | None, ...] | None = None  # of the job, or of each operation
    lags: tuple[float, ...] = ()  # for each operation but the last, the least minutes until the next

    def __post_init__(self) -> None:
        check_number("due", self.due, low=-LARGEST)
        check_number("release", self.release, low=-LARGEST)
        check_number("weight", self.weight)
        if not self.operations:
            raise InputError("has no operation")
        if self.operation_names is not None and len(self.operation_names) != len(self.operations):
            raise InputError(f"has {len(self.operations)} operations but {len(self.operation_names)} operation names")
        for name in (self.name, *(self.operation_names or ())):
            _check_name(name)
        if self.power_kw is not None and list(map(len, self.power_kw)) != list(map(len, self.operations)):
            raise InputError("power_kw must hold a number or None for each option of each operation")
        for o, powers in enumerate(self.power_kw or ()):
            for power in powers:
                check_number(f"operation {o}: power_kw", 0 if power is None else power)
        if isinstance(self.family, tuple | list) and len(self.family) != len(self.operations):
            raise InputError(f"has {len(self.operations)} operations but {len(self.family)} families")
        for family in self.family if isinstance(self.family, tuple | list) else (self.family,):
            _check_name(family, "family")
        for o, lag in enumerate(self.lags):
            check_number(f"the lag after operation {o}", lag)
            if lag and o >= len(self.operations) - 1:
                raise InputError(f"has a lag of {lag:g} minutes after its last operation, where no step follows")

    @property
    def least_work(self) -> float:
        """Its minutes on the fastest machine of each operation, without lags."""
        return math.fsum(min(minutes for _, minutes in options) for options in self.operations)

    def family_of(self, operation: int) -> str | None:
        return self.family[operation] if isinstance(self.family, tuple | list) else self.family

    def lag_after(self, operation: int) -> float:
        return self.lags[operation] if operation < len(self.lags) else 0.0


@dataclass(frozen=True)
class Baselines:
    """B1 and B2: the objective divides carbon and the tardiness penalty by them."""

    carbon: float
    tardiness: float

    def __post_init__(self) -> None:
        check_number("carbon", self.carbon, low=1e-30, high=1e40)
        check_number("tardiness", self.tardiness, low=1e-30, high=1e40)


@dataclass(frozen=True)
class Instance:
    machines: tuple[Machine, ...]
    jobs: tuple[Job, ...]
    name: str = "shop"
    tardiness_rate: float = 0.1  # penalty per minute late
    baselines: Baselines | None = None
    instance_seed: int | None = field(default=None, compare=False)  # set if power and due dates were drawn
    grid: Grid | None = None
    start: datetime | None = None  # the date and time of minute 0
    first_machine: int = field(default=0, compare=False)  # the number by which the file knows machine 0
    notes: tuple[str, ...] = field(default=(), compare=False)  # what the reader assumed or left out
    zone: str | None = None  # a time zone such as Europe/Berlin, whose clock the dates follow

    def __post_init__(self) -> None:
        if self.zone and self.start:
            zone = ZoneInfo(self.zone)
            start = self.start.astimezone(zone) if self.start.tzinfo else self.start.replace(tzinfo=zone)
            object.__setattr__(self, "start", start)
        _check_name(self.name)
        check_number("tardiness_rate", self.tardiness_rate)
        if not self.machines or not self.jobs:
            raise InputError("a shop needs at least one machine and one job")
        for key, kind in (("grid", Grid), ("start", datetime)):
            if not isinstance(getattr(self, key), kind | None):
                raise InputError(f"{key} must be a {kind.__name__}, not {quoted(getattr(self, key))}")
        check_size(len(self.operations), len(self.machines), max(map(len, self.operations)))
        for j, job in enumerate(self.jobs):
            for o, options in enumerate(job.operations):
                try:  # `at` would cost more than the check
                    check_operation(options, len(self.machines))
                except InputError as error:
                    raise InputError(f"job {j}, operation {o}: {error}") from None
        for m, machine in enumerate(self.machines):
            if machine.carbon_intensity is None and self.grid is None:
                raise InputError(f"machine {self.machine_name(m)}: needs a carbon_intensity, as the shop has no grid")
        if self.has_downtime:
            self._check_room()
        most = min(MAX_FAMILIES, math.isqrt(MAX_CHANGEOVERS // len(self.machines)))
        if self.has_changeovers and len(self.families) > most:
            raise InputError(f"{len(self.families):,} families pass the limit of {most:,} for this many machines")

    def _check_room(self) -> None:
        """Refuse a job that downtime would keep from ever ending, even if it had the shop to itself."""
        for m, machine in enumerate(self.machines):
            with at(f"machine {self.machine_name(m)}"):
                _ = machine.hours  # refuses repeats that are too dense
        for j, job in enumerate(self.jobs):
            ready = max(0.0, job.release)
            for o, options in enumerate(job.operations):
                ready = min(self.machines[m].run(ready, minutes)[1] for m, minutes in options) + job.lag_after(o)
                if ready == math.inf:
                    cause = "fits no free window of any of its machines, and operations are split only with pauses"
                    if not any(self.machines[m].hours.longest for m, _ in options):
                        cause = f"fits no free window, as machine {self.machine_name(options[0][0])} is never open"
                    raise InputError(f"{self.label(j, o)}: {cause}")

    @property
    def has_downtime(self) -> bool:
        return any(machine.downtime for machine in self.machines)

    @property
    def has_changeovers(self) -> bool:
        return any(machine.changeovers for machine in self.machines)

    @cached_property
    def families(self) -> tuple[str, ...]:
        """The families that an operation has or a machine begins with, in order of first appearance."""
        named = [job.family_of(o) for job in self.jobs if job.family is not None for o in range(len(job.operations))]
        named += [machine.family for machine in self.machines]
        return tuple(family for family in dict.fromkeys(named) if family is not None)

    @cached_property
    def intensities(self) -> tuple[float, ...]:
        """Each machine's kg of CO2 per kWh: its own, or else the grid's mean."""
        mean = self.grid.mean if self.grid else 0.0
        return tuple(mean if m.carbon_intensity is None else m.carbon_intensity for m in self.machines)

    def powers(self, job: int, operation: int) -> list[float]:
        """Return the kW of each option of one operation."""
        options = self.jobs[job].operations[operation]
        own = self.jobs[job].power_kw
        usual = [self.machines[machine].power_kw for machine, _ in options]
        return usual if own is None else [a if b is None else b for a, b in zip(usual, own[operation], strict=True)]

    @cached_property
    def operations(self) -> tuple[Operation, ...]:
        """Every operation, job after job. Tensors number operations in this order."""
        return tuple(operation for job in self.jobs for operation in job.operations)

    def date_at(self, minutes: float) -> datetime | None:
        """Return the date so many minutes after `start`, to the second; None with no start, or past the year 9999."""
        if self.start is None:
            return None
        try:
            passed = timedelta(seconds=round(60 * minutes))
            zone = self.start.tzinfo  # Python adds by the wall clock, so a change of the clocks needs UTC
            return (self.start.astimezone(UTC) + passed).astimezone(zone) if zone else self.start + passed
        except OverflowError:
            return None

    def job_name(self, job: int) -> str:
        return self.jobs[job].name or str(job)

    def machine_name(self, machine: int) -> str:
        return self.machines[machine].name or str(machine + self.first_machine)

    def operation_name(self, job: int, operation: int) -> str:
        names = self.jobs[job].operation_names
        return names[operation] if names else str(operation)

    def label(self, job: int, operation: int) -> str:
        return f"job {self.job_name(job)}, operation {self.operation_name(job, operation)}"


def longest_changeover(instance: Instance) -> float:
    rows = (row for machine in instance.machines for row in (machine.changeovers or {}).values())
    return max((minutes for row in rows for minutes in row.values()), default=0.0)


def check_operation(options: Operation, n_machines: int, first: int = 0) -> None:
    """Check one operation's options, whose machines count from `first`."""
    if not options:
        raise InputError("has no machine to run on")
    seen = set()
    for machine, minutes in options:
        if type(machine) is not int:
            check_whole("machine", machine)
        if not first <= machine < first + n_machines:
            raise InputError(f"machine {quoted(machine)} is out of range ({first} to {first + n_machines - 1})")
        if machine in seen:
            raise InputError(f"machine {machine} is listed twice")
        if type(minutes) not in (int, float) or not 0 <= minutes <= LARGEST:  # spares millions of calls
            check_number("minutes", minutes)
        seen.add(machine)
