"""The tensor form of instances, and the one answer to "when can this option start, and what does it cost then?".

Letters in shapes, here and everywhere: S shops, J jobs, M machines, N operations (numbered job after job),
K options of an operation, B a batch of environments or schedules.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prolns.errors import InputError
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.timetable import Intensity, Tables, Windows

BY_OPTION = ("machine", "minutes", "cost", "allowed", "carbon")
NEUTRAL: Any = None  # a field that is left out gets the value that changes nothing


@dataclass(frozen=True)
class Shops:
    """Shops padded to one size. `shops[i]` is one shop: the same fields without the S.

    A padding option repeats its operation's first one, so a minimum over K needs no mask.
    A padding operation takes no time, and a padding job has no operations.
    """

    machine: Tensor  # [S, N, K] long
    minutes: Tensor  # [S, N, K]
    cost: Tensor  # [S, N, K] what the option's carbon adds to the objective, at the grid's mean
    allowed: Tensor  # [S, N, K] bool, False for padding
    job: Tensor  # [S, N] long
    work_after: Tensor  # [S, N] least minutes that the job still needs after this operation
    first: Tensor  # [S, J] long, the job's first operation
    stop: Tensor  # [S, J] long, one past its last
    due: Tensor  # [S, J]
    late_cost: Tensor  # [S] what one late minute of a job of weight 1 adds to the objective
    carbon_per_minute: Tensor  # [S, M] kg, at the machine's own power and the grid's mean
    tardiness_rate: Tensor  # [S]
    carbon: Tensor = NEUTRAL  # [S, N, K] kg, at the grid's mean
    release: Tensor = NEUTRAL  # [S, J]
    weight: Tensor = NEUTRAL  # [S, J]
    free: Tensor = NEUTRAL  # [S, M] when each machine is done with what was scheduled before
    span_cost: Tensor = NEUTRAL  # [S] what one minute of makespan adds to the objective
    pressure: Tensor = NEUTRAL  # [S] the share of a delay that ends as lateness; it steers, and is no part of Z
    windows: Windows | None = None  # None if no machine is ever down
    intensity: Intensity | None = None  # None if there is no grid

    def __post_init__(self) -> None:
        neutral = {
            "carbon": lambda: self.minutes * self.of_options(self.carbon_per_minute),
            "release": lambda: torch.zeros_like(self.due),
            "weight": lambda: torch.ones_like(self.due),
            "free": lambda: torch.zeros_like(self.carbon_per_minute),
            "span_cost": lambda: torch.zeros_like(self.late_cost),
            "pressure": lambda: torch.ones_like(self.late_cost),
        }
        for name, make in neutral.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, make())

    @classmethod
    def build(cls, instances: Sequence[Instance], objectives: Sequence[Objective]) -> "Shops":
        """In float64 on the CPU, where bounds are exact; `on` makes the fast copy."""
        shops = [_arrays(*pair) for pair in zip(instances, objectives, strict=True)]
        width = max(shop["machine"].shape[1] for shop in shops)
        for shop in shops:
            column = np.arange(width)
            real = column < shop["machine"].shape[1]
            if not real.all():
                shop.update({key: shop[key][:, column * real] for key in BY_OPTION})
                shop["allowed"] &= real
        n_machines = max(len(instance.machines) for instance in instances)
        tables = {key: _stack([shop[key] for shop in shops]) for key in shops[0]}
        windows, intensity = Windows.build(instances, n_machines), Intensity.build(instances, n_machines)
        return cls(**tables, windows=windows, intensity=intensity)

    def start_at(self, machine: Tensor, minutes: Tensor, ready: Tensor, shop: Tensor | int = 0) -> Tensor:
        """When an option can start if its job and its machine are `ready`. The arguments broadcast."""
        if self.windows is None:
            return ready
        return self.windows.earliest(machine + shop * self.n_machines, minutes, ready)

    def carbon_at(
        self, usual: Tensor, machine: Tensor, minutes: Tensor, start: Tensor, shop: Tensor | int = 0
    ) -> Tensor:
        """An option's `carbon` or `cost` if it starts at `start`, given that at the grid's mean (`usual`)."""
        if self.intensity is None:
            return usual
        return usual * self.intensity.factor(machine + shop * self.n_machines, minutes, start)

    def least_cost(self, time: Tensor) -> Tensor:
        """Of one shop: [N, K] no option costs less if it starts at `time` ([N]) or later."""
        return (
            self.cost
            if self.intensity is None
            else self.cost * self.intensity.least_factor(self.machine, time[:, None])
        )

    def on(self, device: torch.device | str) -> "Shops":
        """A float32 copy on `device`."""
        return self._map(lambda x: x.to(device), lambda x: x.float() if x.is_floating_point() else x)

    def __getitem__(self, index: int | None) -> "Shops":
        return self._map(lambda x: x[index])

    def of_options(self, by_machine: Tensor) -> Tensor:
        """[S, M] -> [S, N, K]: the entry of each option's machine."""
        return by_machine.gather(-1, self.machine.flatten(-2)).view(self.machine.shape)

    def keep(self, options: Tensor) -> "Shops":
        """The same shops with only the given options ([..., N, k] long) of each operation."""
        return replace(self, **{name: getattr(self, name).gather(-1, options) for name in BY_OPTION})

    def only(self, jobs: Tensor) -> "Shops":
        """One shop with only these jobs, in this order."""
        return self.piece(jobs, self.first[jobs], self.stop[jobs])[0]

    def piece(self, jobs: Tensor, first: Tensor, stop: Tensor) -> tuple["Shops", Tensor]:
        """One shop with only the operations from `first` to `stop` of these jobs, and their numbers in this one."""
        length = stop - first
        new_stop, job = length.cumsum(0), torch.repeat_interleave(length)
        rows = torch.arange(len(job), device=self.device) + (stop - new_stop)[job]
        taken = {name: getattr(self, name)[rows] for name in BY_OPTION}
        taken |= {name: getattr(self, name)[jobs] for name in ("due", "release", "weight")}
        work_after = self.work_after[rows] - self.work_after[stop - 1][job]
        return replace(self, job=job, first=new_stop - length, stop=new_stop, work_after=work_after, **taken), rows

    def _map(self, everywhere: Callable[[Tensor], Tensor], first: Callable[[Tensor], Tensor] = lambda x: x) -> "Shops":
        """Apply `everywhere` to every tensor, and `first` before it to all but the calendar's."""

        def mapped(value: Tensor | Tables | None) -> Any:
            return everywhere(first(value)) if isinstance(value, Tensor) else value and value.map(everywhere)

        return Shops(**{field.name: mapped(getattr(self, field.name)) for field in fields(self)})

    @property
    def device(self) -> torch.device:
        return self.due.device

    @property
    def n_jobs(self) -> int:
        return self.due.shape[-1]

    @property
    def n_machines(self) -> int:
        return self.carbon_per_minute.shape[-1]

    @property
    def n_operations(self) -> int:
        return self.job.shape[-1]

    @property
    def size(self) -> Tensor:
        """[S] operations of each shop, without padding."""
        return self.stop.amax(-1)

    @property
    def job_count(self) -> Tensor:
        """[S] jobs of each shop, without padding."""
        return (self.stop > self.first).sum(-1).to(self.due.dtype)

    @property
    def work(self) -> Tensor:
        """[S, J] the least minutes that each job needs."""
        return (self.minutes.amin(-1) + self.work_after).gather(-1, self.first)

    @property
    def near_due(self) -> Tensor:
        """[S, J] due dates, with those that are out of reach brought near, so that float32 can add minutes to them."""
        begin = torch.maximum(self.release.amax(-1), self.free.amax(-1))
        return torch.minimum(self.due, (begin + 10 * self.minutes.amax(-1).sum(-1))[..., None])

    @property
    def relative_weight(self) -> Tensor:
        """[S, J] each job's weight over the mean; never quite 0, so that it can divide."""
        mean = self.weight.sum(-1, keepdim=True) / self.job_count[..., None]
        return torch.where(mean > 0, self.weight / mean, 1).clamp(min=0.01)

    @property
    def delay_cost(self) -> Tensor:
        """[S] roughly what it costs to delay a pressing job by a minute, in lateness and in makespan."""
        lateness = self.pressure * self.late_cost * self.weight.sum(-1) / self.job_count
        return lateness + 2 * self.span_cost / self.job_count.sqrt()

    @property
    def typical_minutes(self) -> Tensor:
        """[S] a unit of time: the mean of the operations' shortest minutes."""
        mean = self.minutes.amin(-1).sum(-1) / self.size
        return torch.where(mean > 0, mean, self.minutes.amax((-1, -2)).clamp(min=1e-9))

    @property
    def typical_carbon(self) -> Tensor:
        """[S] roughly what is at stake in one decision, in carbon alone."""
        return 0.3 * self.cost.amin(-1).sum(-1) / self.size

    @property
    def typical_cost(self) -> Tensor:
        """[S] a unit of cost: roughly what is at stake in one decision, in carbon and in delay."""
        stake = self.typical_carbon + 0.5 * self.job_count.sqrt() * self.delay_cost * self.typical_minutes
        return torch.where(stake > 0, stake, self.cost.amax((-1, -2)).clamp(min=1e-20))


def one_shop(instance: Instance, objective: Objective) -> Shops:
    return Shops.build([instance], [objective])[0]


def _arrays(instance: Instance, objective: Objective) -> dict[str, np.ndarray]:
    jobs, intensity = instance.jobs, np.array(instance.intensities, float)
    power = np.array([machine.power_kw for machine in instance.machines], float)
    machine, minutes, kw, counts = _options(instance, power)
    column = np.arange(counts.max())
    allowed = column < counts[:, None]  # [N, K]
    source = (counts.cumsum() - counts)[:, None] + column * allowed
    machine, minutes = machine[source], minutes[source]
    carbon = minutes * (kw[source] * intensity[machine] / 60)
    lengths = np.array([len(job.operations) for job in jobs])  # [J]
    stop, job = lengths.cumsum(), np.arange(len(lengths)).repeat(lengths)
    work_so_far = minutes.min(1).cumsum()
    weight = np.array([job.weight for job in jobs], float)
    cost, late_cost = objective.per_kg * carbon, objective.per_penalty * instance.tardiness_rate
    if max(cost.max(), late_cost * max(1, weight.max()) * max(1, minutes.max())) > 1e30:  # float32 would overflow
        raise InputError("the baselines are too small for this shop's numbers: one operation would cost over 1e30")
    counts_lateness = objective.kind == "weighted"  # for the makespan, all jobs are equally pressing
    return {
        "machine": machine,
        "minutes": minutes,
        "cost": cost,
        "allowed": allowed,
        "job": job,
        "work_after": work_so_far[stop[job] - 1] - work_so_far,
        "first": stop - lengths,
        "stop": stop,
        "due": np.array([job.due for job in jobs], float) * counts_lateness,
        "late_cost": np.array(late_cost, float),
        "carbon_per_minute": power * intensity / 60,
        "tardiness_rate": np.array(instance.tardiness_rate * counts_lateness, float),
        "carbon": carbon,
        "release": np.array([job.release for job in jobs], float).clip(min=0),
        "weight": weight if counts_lateness else np.ones_like(weight),
        "free": np.zeros_like(power),
        "span_cost": np.array(objective.per_minute),
    }


def _options(instance: Instance, power: np.ndarray) -> tuple[np.ndarray, ...]:
    """The machine, minutes and kW of every option that can ever run, and each operation's number of them."""
    counts = np.array([len(options) for options in instance.operations])  # [N]
    pairs = np.fromiter(chain.from_iterable(chain.from_iterable(instance.operations)), float).reshape(-1, 2)
    machine, minutes = pairs[:, 0].astype(np.int64), pairs[:, 1]
    kw = power[machine]
    if any(job.power_kw for job in instance.jobs):
        own = (instance.powers(j, o) for j, job in enumerate(instance.jobs) for o in range(len(job.operations)))
        kw = np.fromiter(chain.from_iterable(own), float)
    fits = minutes <= np.array([one.hours.longest for one in instance.machines])[machine]
    for i in np.flatnonzero(~fits):  # too long for the windows that repeat, but maybe not for an early one
        fits[i] = instance.machines[machine[i]].hours.earliest(0, minutes[i]) < np.inf
    return machine[fits], minutes[fits], kw[fits], np.add.reduceat(fits.astype(np.int64), counts.cumsum() - counts)


def _stack(arrays: list[np.ndarray]) -> Tensor:
    """Stack arrays of unequal shapes, padding with zeros."""
    shape = [max(sizes) for sizes in zip(*(array.shape for array in arrays), strict=True)]
    stacked = np.zeros([len(arrays), *shape], arrays[0].dtype)
    for i, array in enumerate(arrays):
        stacked[i, ...][tuple(slice(size) for size in array.shape)] = array
    return torch.from_numpy(stacked)
