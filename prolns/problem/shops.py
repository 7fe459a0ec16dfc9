"""The tensor form of instances.

Letters in shapes, here and everywhere: S shops, J jobs, M machines, N operations (numbered job after job),
K options of an operation, B a batch of environments or schedules.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from prolns.errors import InputError
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective


@dataclass(frozen=True)
class Shops:
    """Shops padded to one size. `shops[i]` is one shop: the same fields without the S.

    A padding option repeats its operation's first one, so a minimum over K needs no mask.
    A padding operation takes no time, and a padding job has no operations.
    """

    machine: Tensor  # [S, N, K] long
    minutes: Tensor  # [S, N, K]
    cost: Tensor  # [S, N, K] what the option's carbon adds to the objective
    allowed: Tensor  # [S, N, K] bool, False for padding
    job: Tensor  # [S, N] long
    work_after: Tensor  # [S, N] least minutes that the job still needs after this operation
    first: Tensor  # [S, J] long, the job's first operation
    stop: Tensor  # [S, J] long, one past its last
    due: Tensor  # [S, J]
    late_cost: Tensor  # [S] what one late minute adds to the objective
    carbon_per_minute: Tensor  # [S, M] kg
    tardiness_rate: Tensor  # [S]

    @classmethod
    def build(cls, instances: Sequence[Instance], objectives: Sequence[Objective]) -> "Shops":
        """In float64 on the CPU, where bounds are exact; `on` makes the fast copy."""
        shops = [_arrays(*pair) for pair in zip(instances, objectives, strict=True)]
        width = max(shop["machine"].shape[1] for shop in shops)
        for shop in shops:
            column = np.arange(width)
            real = column < shop["machine"].shape[1]
            if not real.all():
                shop.update({key: shop[key][:, column * real] for key in ("machine", "minutes", "cost", "allowed")})
                shop["allowed"] &= real
        return cls(**{key: _stack([shop[key] for shop in shops]) for key in shops[0]})

    def on(self, device: torch.device | str) -> "Shops":
        """A float32 copy on `device`."""
        return self._map(lambda x: (x.float() if x.is_floating_point() else x).to(device))

    def __getitem__(self, index: int | None) -> "Shops":
        return self._map(lambda x: x[index])

    def keep(self, options: Tensor) -> "Shops":
        """The same shops with only the given options ([..., N, k] long) of each operation."""
        names = ("machine", "minutes", "cost", "allowed")
        return replace(self, **{name: getattr(self, name).gather(-1, options) for name in names})

    def only(self, jobs: Tensor) -> "Shops":
        """One shop with only these jobs, in this order."""
        length = (self.stop - self.first)[jobs]
        stop, job = length.cumsum(0), torch.repeat_interleave(length)
        rows = torch.arange(len(job), device=self.device) + (self.stop[jobs] - stop)[job]
        taken = {name: getattr(self, name)[rows] for name in ("machine", "minutes", "cost", "allowed", "work_after")}
        return replace(self, job=job, first=stop - length, stop=stop, due=self.due[jobs], **taken)

    def _map(self, function: Callable[[Tensor], Tensor]) -> "Shops":
        return Shops(**{name: function(tensor) for name, tensor in vars(self).items()})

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
    def work(self) -> Tensor:
        """[S, J] the least minutes that each job needs."""
        return (self.minutes.amin(-1) + self.work_after).gather(-1, self.first)

    @property
    def typical_minutes(self) -> Tensor:
        """[S] a unit of time: the mean of the operations' shortest minutes."""
        mean = self.minutes.amin(-1).sum(-1) / self.size
        return torch.where(mean > 0, mean, self.minutes.amax((-1, -2)).clamp(min=1e-9))

    @property
    def typical_cost(self) -> Tensor:
        """[S] a unit of cost: roughly what is at stake in one decision, in carbon and in lateness."""
        carbon = self.cost.amin(-1).sum(-1) / self.size
        queue = (self.stop > self.first).sum(-1).sqrt()
        stake = 0.3 * carbon + 0.5 * queue * self.late_cost * self.typical_minutes
        return torch.where(stake > 0, stake, self.cost.amax((-1, -2)).clamp(min=1e-20))


def one_shop(instance: Instance, objective: Objective) -> Shops:
    return Shops.build([instance], [objective])[0]


def _arrays(instance: Instance, objective: Objective) -> dict[str, np.ndarray]:
    counts = np.array([len(options) for options in instance.operations])  # [N]
    pairs = np.fromiter(chain.from_iterable(chain.from_iterable(instance.operations)), float).reshape(-1, 2)
    column = np.arange(counts.max())
    allowed = column < counts[:, None]  # [N, K]
    source = (counts.cumsum() - counts)[:, None] + column * allowed
    machine, minutes = pairs[source, 0].astype(np.int64), pairs[source, 1]
    lengths = np.array([len(job.operations) for job in instance.jobs])  # [J]
    stop, job = lengths.cumsum(), np.arange(len(lengths)).repeat(lengths)
    work_so_far = minutes.min(1).cumsum()
    carbon_per_minute = np.array([machine.carbon_per_minute for machine in instance.machines], float)
    cost = objective.per_kg * minutes * carbon_per_minute[machine]
    late_cost = objective.per_penalty * instance.tardiness_rate
    if max(cost.max(), late_cost, late_cost * minutes.max()) > 1e30:  # float32 would overflow
        raise InputError("the baselines are too small for this shop's numbers: one operation would cost over 1e30")
    return {
        "machine": machine,
        "minutes": minutes,
        "cost": cost,
        "allowed": allowed,
        "job": job,
        "work_after": work_so_far[stop[job] - 1] - work_so_far,
        "first": stop - lengths,
        "stop": stop,
        "due": np.array([job.due for job in instance.jobs], float),
        "late_cost": np.array(late_cost, float),
        "carbon_per_minute": carbon_per_minute,
        "tardiness_rate": np.array(instance.tardiness_rate, float),
    }


def _stack(arrays: list[np.ndarray]) -> Tensor:
    """Stack arrays of unequal shapes, padding with zeros."""
    shape = [max(sizes) for sizes in zip(*(array.shape for array in arrays), strict=True)]
    stacked = np.zeros([len(arrays), *shape], arrays[0].dtype)
    for i, array in enumerate(arrays):
        stacked[i, ...][tuple(slice(size) for size in array.shape)] = array
    return torch.from_numpy(stacked)
