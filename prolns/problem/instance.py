"""This module defines an instance of the flexible job shop: machines, and jobs that are chains of operations.

Each operation runs on one of several machines. The classes are frozen and check themselves, so that every reader and
every program gets the same messages, and no later code meets an impossible shop.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from numbers import Integral, Real
from types import MappingProxyType
from typing import Annotated, Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import Field, SkipValidation, Strict, StrictBool

from prolns.problem.calendar import TOLERANCE, Downtime, Grid, OpenHours, Span, length
from prolns.problem.validation import Time, Validated, validated
from prolns.support.errors import InputError, at, quoted
from prolns.support.settings import LARGEST, Amount

MAX_OPERATIONS = 200_000
MAX_MACHINES = 10_000
MAX_OPTIONS = 12_000_000  # operations times the longest list of options: the size of the padded tensors
MAX_FAMILIES = 2000
MAX_CHANGEOVERS = 25_000_000  # machines times families squared: the size of their tensor
NO_DUE_DATE = LARGEST  # the due date of a job that has none


Energy = Literal["processing", "total"]
Extra = Mapping[str, Annotated[float, Field(strict=True, allow_inf_nan=False)]]  # a user's own numbers, by name


class _MachineAndMinutes(NamedTuple):
    machine: int
    minutes: float


class Option(_MachineAndMinutes):
    """One way to run an operation. It unpacks and compares as its machine and its minutes, without `extra`."""

    extra: Extra = MappingProxyType({})

    def __new__(cls, machine: int, minutes: float, extra: Extra | None = None) -> "Option":
        if type(machine) is not int or type(minutes) not in (float, int):  # NumPy's float32 would round every sum
            machine = int(machine) if isinstance(machine, Integral) else machine
            minutes = float(minutes) if isinstance(minutes, Real) else minutes  # an instance refuses what is no number
        option = tuple.__new__(cls, (machine, minutes))
        if extra:
            option.extra = validated(Extra, extra)
        return option

    def _replace(self, **changes: Any) -> "Option":
        return Option(**self._asdict() | vars(self) | changes)


Operation = tuple[Option, ...]
Changeovers = Mapping[str, Mapping[str, Amount]]  # [from][to] minutes


def check_size(n_operations: int, n_machines: int, widest: int = 1) -> None:
    """Refuse a shop past the limits. Readers call this before they build anything."""
    if n_operations > MAX_OPERATIONS:
        raise InputError(f"more than the limit of {MAX_OPERATIONS:,} operations")
    if n_machines > MAX_MACHINES:
        raise InputError(f"more than the limit of {MAX_MACHINES:,} machines")
    if n_operations * widest > MAX_OPTIONS:
        raise InputError(f"{n_operations:,} operations with up to {widest} options pass the limit of {MAX_OPTIONS:,}")


@dataclass(frozen=True)
class Machine(Validated):
    power_kw: Amount
    carbon_intensity: Amount | None = None  # kg of CO2 per kWh; None follows the instance's grid
    idle_kw: Amount = 0.0  # drawn in the open minutes between two of its operations
    name: str | None = None
    downtime: tuple[Downtime, ...] = ()
    pauses: StrictBool = False  # its operations stop for downtime, and go on after it
    family: str | None = None  # what it is set up for at minute 0
    changeovers: SkipValidation[Changeovers | None] = field(default=None, hash=False)
    restart_kwh: Amount | None = None  # the cost of being switched off between two operations; None if it never is
    restart_minutes: Amount = 0.0  # the shortest gap in which it can be
    extra: Extra = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        with at("changeovers"):  # checked apart, so that machines can share one large table in place of copies
            validated(Changeovers | None, self.changeovers)

    @cached_property
    def hours(self) -> OpenHours:
        return OpenHours(self.downtime)

    def changeover(self, before: str | None, after: str | None) -> float:
        """Return the open minutes that it needs between two families."""
        if not self.changeovers or before is None or after is None:
            return 0.0
        return self.changeovers.get(before, {}).get(after, 0.0)

    def is_down(self, start: float, end: float) -> bool:
        """Say whether an operation in these minutes runs into downtime. One that pauses never does."""
        return not self.pauses and self.hours.earliest(start, end - start, TOLERANCE) > start

    def after_open(self, start: float, minutes: float) -> float:
        """Return when so many open minutes have passed since `start`; infinity if they never do."""
        if not (self.downtime and minutes):
            return start + minutes
        stretches = self.hours.worked(start, minutes)
        return stretches[-1][1] if stretches else math.inf

    def run(self, ready: float, minutes: float) -> Span:
        """Return the earliest start and end of an operation that is `ready`; both infinite if it cannot run."""
        if ready == math.inf or not (self.downtime and minutes):
            return ready, ready + minutes
        if not self.pauses:
            start = self.hours.earliest(ready, minutes)
            return start, start + minutes
        stretches = self.hours.worked(ready, minutes)
        return (stretches[0][0], stretches[-1][1]) if stretches else (math.inf, math.inf)


@dataclass(frozen=True)
class Job(Validated):
    due: Time
    operations: Annotated[tuple[SkipValidation[Operation], ...], Field(min_length=1)]  # in the order in which they run
    name: str | None = None
    operation_names: tuple[str, ...] | None = None
    release: Time = 0.0  # the job cannot start earlier
    weight: Amount = 1.0  # multiplies its tardiness
    power_kw: tuple[tuple[Amount | None, ...], ...] | None = None  # for each option; None is the machine's
    family: str | tuple[str | None, ...] | None = None  # of the job, or of each operation
    lags: tuple[Amount, ...] = ()  # for each operation but the last, the least minutes until the next
    extra: Extra = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.operations)
        for key in ("operation_names", "family"):
            if isinstance(listed := getattr(self, key), tuple) and len(listed) != count:
                raise InputError(f"has {count} operations, but its {key} lists {len(listed)}")
        if self.power_kw is not None and list(map(len, self.power_kw)) != list(map(len, self.operations)):
            raise InputError("power_kw must hold a number or None for each option of each operation")
        if any(self.lags[count - 1 :]):
            raise InputError("has a lag after its last operation, where no step follows")

    @property
    def least_work(self) -> float:
        """Its minutes on the fastest machine of each operation, without lags."""
        return math.fsum(min(minutes for _, minutes in options) for options in self.operations)

    @property
    def families(self) -> tuple[str | None, ...]:
        """The family of each operation."""
        return self.family if isinstance(self.family, tuple) else (self.family,) * len(self.operations)

    def family_of(self, operation: int) -> str | None:
        return self.family[operation] if isinstance(self.family, tuple) else self.family

    def lag_after(self, operation: int) -> float:
        return self.lags[operation] if operation < len(self.lags) else 0.0


@dataclass(frozen=True)
class Baselines(Validated):
    """B1 and B2: the objective divides carbon and the tardiness penalty by them."""

    carbon: Annotated[float, Field(strict=True, ge=1e-30, le=1e40)]
    tardiness: Annotated[float, Field(strict=True, ge=1e-30, le=1e40)]


@dataclass(frozen=True)
class Instance(Validated):
    machines: Annotated[tuple[Machine, ...], Field(min_length=1)]
    jobs: Annotated[tuple[Job, ...], Field(min_length=1)]
    name: str = "shop"
    tardiness_rate: Amount = 0.1  # penalty per minute late
    baselines: Baselines | None = None
    instance_seed: int | None = field(default=None, compare=False)  # set if power and due dates were drawn
    grid: Grid | None = None
    start: Annotated[datetime, Strict()] | None = None  # the date and time of minute 0
    first_machine: int = field(default=0, compare=False)  # the number by which the file knows machine 0
    notes: tuple[str, ...] = field(default=(), compare=False)  # what the reader assumed or left out
    zone: str | None = None  # a time zone such as Europe/Berlin, whose clock `start` and all later dates follow
    energy: Energy = "total"  # whether idling, restarts and the building count, or processing alone
    facility_kw: Amount = 0.0  # the building's load, from minute 0 to the last end

    def __post_init__(self) -> None:
        super().__post_init__()
        zone = self.zone and validated(ZoneInfo, self.zone)
        if zone and self.start:
            vars(self)["start"] = self.start.astimezone(zone) if self.start.tzinfo else self.start.replace(tzinfo=zone)
        check_size(len(self.operations), len(self.machines), max(map(len, self.operations)))
        for step, options in zip(self.steps, self.operations, strict=True):
            try:  # `at` would cost more than the check
                check_operation(options, len(self.machines))
            except InputError as error:
                raise InputError(f"{self.label(*step)}: {error}") from None
        for m, machine in enumerate(self.machines):
            with at(f"machine {self.machine_name(m)}"):
                if machine.carbon_intensity is None and self.grid is None:
                    raise InputError("needs a carbon_intensity, as the shop has no grid")
                _ = machine.hours  # refuses repeats that are too dense
        if self.has_downtime:
            self._check_room()
        most = min(MAX_FAMILIES, math.isqrt(MAX_CHANGEOVERS // len(self.machines)))
        if self.has_changeovers and len(self.families) > most:
            raise InputError(f"{len(self.families):,} families pass the limit of {most:,} for this many machines")

    def _check_room(self) -> None:
        """Refuse a job that downtime would keep from ever ending, even if it had the shop to itself."""
        for j, job in enumerate(self.jobs):
            ready = max(0.0, job.release)
            for o, options in enumerate(job.operations):
                ready = min(self.machines[m].run(ready, minutes)[1] for m, minutes in options) + job.lag_after(o)
                if ready == math.inf:
                    cause = "fits no free window of any of its machines, and operations are split only with pauses"
                    if not any(self.machines[m].hours.longest for m, _ in options):
                        cause = f"fits no free window, as machine {self.machine_name(options[0][0])} is never open"
                    raise InputError(f"{self.label(j, o)}: {cause}")

    def with_margin(self, minutes: float) -> "Instance":
        """Return the shop with every due date so many minutes earlier."""
        jobs = (replace(job, due=job.due - minutes) if job.due < NO_DUE_DATE else job for job in self.jobs)
        return replace(self, jobs=tuple(jobs)) if minutes else self

    @property
    def has_downtime(self) -> bool:
        return any(machine.downtime for machine in self.machines)

    @property
    def has_energy_states(self) -> bool:
        """Whether anything but processing adds to the carbon: a machine's gaps, or the building."""
        return self.energy == "total" and any([self.facility_kw, *(machine.idle_kw for machine in self.machines)])

    @property
    def has_changeovers(self) -> bool:
        return any(machine.changeovers for machine in self.machines)

    @cached_property
    def families(self) -> tuple[str, ...]:
        """The families that an operation has or a machine begins with, in order of first appearance."""
        named = [family for job in self.jobs for family in job.families]
        named += [machine.family for machine in self.machines]
        return tuple(family for family in dict.fromkeys(named) if family is not None)

    @cached_property
    def intensities(self) -> tuple[float, ...]:
        """Each machine's kg of CO2 per kWh: its own, or else the grid's mean."""
        mean = self.grid.mean if self.grid else 0.0
        return tuple(mean if m.carbon_intensity is None else m.carbon_intensity for m in self.machines)

    def intensity_over(self, machine: int, spans: Sequence[Span]) -> float:
        """Return the machine's mean kg of CO2 per kWh over these spans."""
        if self.grid and self.machines[machine].carbon_intensity is None and (minutes := length(spans)):
            return math.fsum(self.grid.integral(*span) for span in spans) / minutes
        return self.intensities[machine]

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

    @property
    def steps(self) -> list[tuple[int, int]]:
        """The job of each of `operations`, and its number in that job."""
        return [(j, o) for j, job in enumerate(self.jobs) for o in range(len(job.operations))]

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
    for machine, minutes in options:  # millions of these are checked faster here than as pydantic's named tuples
        if not (isinstance(machine, (int, Integral)) and first <= machine < first + n_machines):
            raise InputError(f"machine {quoted(machine)} is out of range ({first} to {first + n_machines - 1})")
        if machine in seen:
            raise InputError(f"machine {machine} is listed twice")
        if not (isinstance(minutes, (float, int, Real)) and 0 <= minutes <= LARGEST):
            raise InputError(f"minutes must be a number from 0 to {LARGEST:g}, not {quoted(minutes)}")
        seen.add(machine)
