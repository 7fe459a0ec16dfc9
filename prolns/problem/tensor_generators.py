"""The published generators of `generators.py`, drawn straight into tensors on any device.

The number of tensor calls does not depend on the number of shops, so a GPU can have thousands of new ones at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.problem.generators import PAPER_INTENSITY
from prolns.problem.padding import Sizes
from prolns.problem.shops import Shops

KINDS = ("sd1", "sd2", "jsp")
TARDINESS_RATE = 0.1


class Published(NamedTuple):
    """A published generator at a size."""

    kind: str
    n_jobs: int
    n_machines: int

    @property
    def steps(self) -> tuple[int, int]:
        """The least and the most operations of a job."""
        if self.kind == "sd1":
            return max(1, int(0.8 * self.n_machines)), int(1.2 * self.n_machines)
        return self.n_machines, self.n_machines

    @property
    def sizes(self) -> Sizes:
        n_options = 1 if self.kind == "jsp" else self.n_machines
        return Sizes(self.n_jobs, self.n_jobs * self.steps[1], self.n_machines, n_options)


def draw_published(
    sources: Sequence[Published], carbon_weight: Tensor, for_makespan: Tensor, sizes: Sizes, rng: torch.Generator
) -> Shops:
    """Draw a shop for each `carbon_weight` ([S]), from the sources in turn, with the paper's power and due dates."""
    device = carbon_weight.device
    n_shops = len(carbon_weight)
    table = torch.tensor([(KINDS.index(one.kind), *one[1:], *one.steps) for one in sources], device=device)
    turn = torch.arange(n_shops, device=device) % len(sources)
    kind, n_jobs, n_machines, least_steps, most_steps = table[turn].T[..., None]  # each [S, 1]
    is_sd1 = kind[..., None] == KINDS.index("sd1")  # [S, 1, 1]
    is_jsp = kind[..., None] == KINDS.index("jsp")

    def uniform(*shape: int) -> Tensor:
        return torch.rand(n_shops, *shape, generator=rng, device=device)

    def between(low: Tensor | int, high: Tensor | int, *shape: int) -> Tensor:
        return (uniform(*shape).double() * (high - low + 1)).long() + low

    def shuffled_machines(count: int) -> Tensor:
        is_padding = torch.arange(sizes.machines, device=device) >= n_machines[..., None]
        return (uniform(count, sizes.machines) + is_padding).argsort(2)  # [S, count, M]

    # The jobs, and the operations numbered job after job.
    is_job = torch.arange(sizes.jobs, device=device) < n_jobs  # [S, J]
    length = between(least_steps, most_steps, sizes.jobs) * is_job
    stop = length.cumsum(1)
    number = torch.arange(sizes.operations, device=device).repeat(n_shops, 1)  # [S, N]
    is_real = number < stop[:, -1:]
    job = torch.searchsorted(stop, number, right=True) * is_real
    step = (number - (stop - length).gather(1, job)) * is_real

    # The options. In a job shop, each job visits the machines in an order of its own.
    visited = shuffled_machines(sizes.jobs).flatten(1).gather(1, job * sizes.machines + step * is_jsp[..., 0])
    machine = torch.where(is_jsp, visited[..., None], shuffled_machines(sizes.operations)[..., : sizes.options])
    n_options = between(1, n_machines[..., None], sizes.operations, 1).where(~is_jsp, 1)  # [S, N, 1]
    allowed = (torch.arange(sizes.options, device=device) < n_options) & is_real[..., None]
    mean = between(1, 20, sizes.operations, 1)
    shortest = (0.8 * mean).round().long().where(is_sd1, 1)
    longest = (1.2 * mean).round().long().clamp(max=20).where(is_sd1, 99)
    minutes = between(shortest, longest, sizes.operations, sizes.options).float()
    machine, minutes = (x.where(allowed, x[..., :1]) * is_real[..., None] for x in (machine, minutes))

    # The objective, with derived baselines.
    has_machine = torch.arange(sizes.machines, device=device) < n_machines
    carbon_per_minute = (10 + 10 * uniform(sizes.machines)) * PAPER_INTENSITY / 60 * has_machine
    carbon = minutes * carbon_per_minute.gather(1, machine.flatten(1)).view_as(minutes)
    longest_work = torch.zeros_like(length, dtype=minutes.dtype).scatter_add(1, job, minutes.amax(2))
    work_so_far = minutes.amin(2).cumsum(1)
    is_weighted = (~for_makespan).float()  # [S]
    return Shops(
        machine=machine,
        minutes=minutes,
        cost=carbon * (is_weighted * carbon_weight / carbon.amin(2).sum(1))[:, None, None],
        allowed=allowed,
        job=job,
        work_after=(work_so_far.gather(1, stop.gather(1, job) - 1) - work_so_far) * is_real,
        first=(stop - length) * is_job,
        stop=stop * is_job,
        due=(0.5 + uniform(1)) * longest_work * is_weighted[:, None],
        late_cost=is_weighted * (1 - carbon_weight) / work_so_far[:, -1],
        carbon_per_minute=carbon_per_minute,
        tardiness_rate=TARDINESS_RATE * is_weighted,
        carbon=carbon,
        weight=is_job.float(),
        span_cost=1 - is_weighted,
    )
