"""The terms of an objective. They add, and scale by a number, as in `0.01 * Carbon() + JobCost(fine)`.

A term has one of four shapes: a cost by operation, by job, by gap on a machine, or by whole schedule. `Carbon` has
three of them: processing, idling, and the building's load until the last end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from torch import Tensor

    from prolns.problem.shops import Shops


class JobTable(NamedTuple):
    """What the function of a `JobCost` is told of the jobs. All broadcast against the jobs' ends."""

    due: "Tensor"
    weight: "Tensor"
    release: "Tensor"
    extra: "dict[str, Tensor]"


class Times(NamedTuple):
    """B whole schedules of one shop, as the function of a `ScheduleCost` sees them. All are [B, N]."""

    start: "Tensor"
    end: "Tensor"
    machine: "Tensor"  # long


class Term:
    @property
    def parts(self) -> tuple[tuple[float, "Term"], ...]:
        """The single terms of which this is the sum, each with its factor."""
        return ((1.0, self),)

    @property
    def name(self) -> str:
        """The term's key in a result's `terms`. A function of the user's gives it its own name."""
        name = getattr(getattr(self, "function", None), "__name__", "")
        return name if name.isidentifier() else type(self).__name__.lower()

    def __add__(self, other: "Term") -> "Term":
        return Sum(self.parts + other.parts) if isinstance(other, Term) else NotImplemented

    def __radd__(self, other: object) -> "Term":
        return self if other == 0 else NotImplemented  # as `sum` begins

    def __mul__(self, factor: float) -> "Term":
        return Sum(tuple((float(factor) * own, term) for own, term in self.parts))

    def __truediv__(self, divisor: float) -> "Term":
        return self * (1 / divisor)

    __rmul__ = __mul__


@dataclass(frozen=True)
class Sum(Term):
    scaled: tuple[tuple[float, Term], ...]

    @property
    def parts(self) -> tuple[tuple[float, Term], ...]:
        return self.scaled


@dataclass(frozen=True)
class Carbon(Term):
    """Kilograms of all the energy that the instance counts."""


@dataclass(frozen=True)
class Tardiness(Term):
    """The tardiness penalty: the instance's rate, times each job's weight, times its late minutes."""


@dataclass(frozen=True)
class Makespan(Term):
    """Minutes until the last operation ends."""


@dataclass(frozen=True)
class JobCost(Term):
    """The sum over the jobs of `function(job, end)`, which works entry by entry.

    The lower bound needs a function that never falls as `end` grows. One that does needs `rises=False`, and has none.
    """

    function: "Callable[[JobTable, Tensor], Tensor]"
    rises: bool = True


@dataclass(frozen=True)
class ScheduleCost(Term):
    """Any cost of whole schedules: `function(shop, times)` is [B]. There is a lower bound only if `least` is given."""

    function: "Callable[[Shops, Times], Tensor]"
    least: float | None = None


def added(*parts: dict[str, Any]) -> dict[str, Any]:
    """Join values by name. Terms that share a name add up, so that none hides another."""
    return {name: sum(part.get(name, 0) for part in parts) for name in chain(*parts)}


def flow_time(job: JobTable, end: "Tensor") -> "Tensor":
    return end - job.release


def late_jobs(job: JobTable, end: "Tensor") -> "Tensor":
    return end > job.due + 1e-9


def max_tardiness(shop: "Shops", times: Times) -> "Tensor":
    return (times.end - shop.due[shop.job]).amax(1).relu()


ObjectiveName = Literal["weighted", "makespan", "flow-time", "late-jobs", "max-tardiness"]
NAMED: dict[str, Term] = {
    "makespan": Makespan(),
    "flow-time": JobCost(flow_time),
    "late-jobs": JobCost(late_jobs),
    "max-tardiness": ScheduleCost(max_tardiness, least=0.0),
}
