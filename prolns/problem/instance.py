"""A shop: machines, and jobs whose operations each run on one of several machines."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from prolns.checks import LARGEST, check_number, check_whole
from prolns.errors import InputError, at, quoted
from prolns.problem.calendar import Downtime, Grid, OpenHours

MAX_OPERATIONS = 200_000
MAX_MACHINES = 10_000
MAX_OPTIONS = 12_000_000  # operations times the longest list of options: the size of the padded tensors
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


def _check_name(name: object) -> None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"a name must be text, not {quoted(name)}")


@dataclass(frozen=True)
class Machine:
    power_kw: float
    carbon_intensity: float | None = None  # kg of CO2 per kWh; None follows the instance's grid
    idle_kw: float = 0.0
    name: str | None = None
    downtime: tuple[Downtime, ...] = ()

    def __post_init__(self) -> None:
        check_number("power_kw", self.power_kw)
        check_number("idle_kw", self.idle_kw)
        if self.carbon_intensity is not None:
            check_number("carbon_intensity", self.carbon_intensity)
        _check_name(self.name)
        if not all(isinstance(span, Downtime) for span in self.downtime):
            raise InputError(f"downtime must hold prolns.Downtime spans, not {quoted(self.downtime)}")

    @property
    def carbon_per_minute(self) -> float:
        """At the machine's own intensity; 0 if it has none."""
        return self.power_kw * (self.carbon_intensity or 0) / 60

    @cached_property
    def hours(self) -> OpenHours:
        return OpenHours(self.downtime)


@dataclass(frozen=True)
class Job:
    due: float
    operations: tuple[Operation, ...]  # in the order in which they must run
    name: str | None = None
    operation_names: tuple[str, ...] | None = None
    release: float = 0.0  # the job cannot start earlier
    weight: float = 1.0  # multiplies its lateness
    power_kw: tuple[tuple[float | None, ...], ...] | None = None  # for each option; None is the machine's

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

    def __post_init__(self) -> None:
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
                with at(f"job {j}, operation {o}"):
                    check_operation(options, len(self.machines))
        for m, machine in enumerate(self.machines):
            if machine.carbon_intensity is None and self.grid is None:
                raise InputError(f"machine {self.machine_name(m)}: needs a carbon_intensity, as the shop has no grid")
        if self.has_downtime:
            self._check_room()

    def _check_room(self) -> None:
        for m, machine in enumerate(self.machines):
            with at(f"machine {self.machine_name(m)}"):
                _ = machine.hours  # refuses repeats that are too dense
        for j, job in enumerate(self.jobs):
            ready = max(0.0, job.release)
            for o, options in enumerate(job.operations):
                ready = min(self.machines[m].hours.earliest(ready, minutes) + minutes for m, minutes in options)
                if ready == float("inf"):
                    raise InputError(
                        f"job {self.job_name(j)}, operation {self.operation_name(j, o)}: "
                        "fits no free window of any of its machines, and operations are not split"
                    )

    @property
    def has_downtime(self) -> bool:
        return any(machine.downtime for machine in self.machines)

    @cached_property
    def intensities(self) -> tuple[float, ...]:
        """Each machine's kg of CO2 per kWh: its own, or else the grid's mean."""
        mean = self.grid.mean if self.grid else 0.0
        return tuple(mean if m.carbon_intensity is None else m.carbon_intensity for m in self.machines)

    def powers(self, job: int, operation: int) -> list[float]:
        """The kW of each option of one operation."""
        options, own = self.jobs[job].operations[operation], self.jobs[job].power_kw
        usual = [self.machines[machine].power_kw for machine, _ in options]
        return usual if own is None else [a if b is None else b for a, b in zip(usual, own[operation], strict=True)]

    @cached_property
    def operations(self) -> tuple[Operation, ...]:
        """Every operation, job after job. Tensors number operations in this order."""
        return tuple(operation for job in self.jobs for operation in job.operations)

    def job_name(self, job: int) -> str:
        return self.jobs[job].name or str(job)

    def machine_name(self, machine: int) -> str:
        return self.machines[machine].name or str(machine + self.first_machine)

    def operation_name(self, job: int, operation: int) -> str:
        names = self.jobs[job].operation_names
        return names[operation] if names else str(operation)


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
        if type(minutes) not in (int, float) or not 0 <= minutes <= LARGEST:
            check_number("minutes", minutes)
        seen.add(machine)
