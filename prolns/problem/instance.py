"""A shop: machines, and jobs whose operations each run on one of several machines."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import NamedTuple

from prolns.errors import InputError, at, quoted

MAX_OPERATIONS = 200_000
MAX_MACHINES = 10_000
MAX_OPTIONS = 12_000_000  # operations times the longest list of options: the size of the padded tensors
LARGEST = 1e9  # of any minutes, due date, power, intensity or rate


class Option(NamedTuple):
    """One way to run an operation."""

    machine: int
    minutes: float


Operation = tuple[Option, ...]


def check_number(name: str, value: object, low: float = 0.0, high: float = LARGEST) -> None:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real)) or value != value:
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    if value < low:
        wanted = "must not be negative" if low == 0 else f"must be at least {low:g}"
        raise InputError(f"{name} {wanted}, but is {quoted(value)}")
    if not value <= high:
        raise InputError(f"{name} must be at most {high:g}, but is {quoted(value)}")


def check_whole(name: str, value: object, low: int = 0, high: float = LARGEST) -> None:
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    check_number(name, value, low, high)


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
    carbon_intensity: float  # kg of CO2 per kWh
    idle_kw: float = 0.0
    name: str | None = None

    def __post_init__(self) -> None:
        for key in ("power_kw", "carbon_intensity", "idle_kw"):
            check_number(key, getattr(self, key))
        _check_name(self.name)

    @property
    def carbon_per_minute(self) -> float:
        return self.power_kw * self.carbon_intensity / 60


@dataclass(frozen=True)
class Job:
    due: float
    operations: tuple[Operation, ...]  # in the order in which they must run
    name: str | None = None
    operation_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_number("due", self.due, low=-LARGEST)
        if not self.operations:
            raise InputError("has no operation")
        if self.operation_names is not None and len(self.operation_names) != len(self.operations):
            raise InputError(f"has {len(self.operations)} operations but {len(self.operation_names)} operation names")
        for name in (self.name, *(self.operation_names or ())):
            _check_name(name)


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

    def __post_init__(self) -> None:
        _check_name(self.name)
        check_number("tardiness_rate", self.tardiness_rate)
        if not self.machines or not self.jobs:
            raise InputError("a shop needs at least one machine and one job")
        check_size(len(self.operations), len(self.machines), max(map(len, self.operations)))
        for j, job in enumerate(self.jobs):
            for o, options in enumerate(job.operations):
                with at(f"job {j}, operation {o}"):
                    check_operation(options, len(self.machines))

    @cached_property
    def operations(self) -> tuple[Operation, ...]:
        """Every operation, job after job. Tensors number operations in this order."""
        return tuple(operation for job in self.jobs for operation in job.operations)

    def job_name(self, job: int) -> str:
        return self.jobs[job].name or str(job)

    def machine_name(self, machine: int) -> str:
        return self.machines[machine].name or str(machine)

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
