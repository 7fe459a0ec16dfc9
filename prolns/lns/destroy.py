"""The usual destroy operators. Each returns [count, N] bool: the operations that each of `count` candidates removes."""

import torch
from torch import Tensor

from prolns.lns.state import Destroy, State
from prolns.problem.plan import carbon_of

MOST_REMOVED = 12  # operations of a candidate; each removes a number that is drawn from 1 to this


def random_operations(state: State, count: int, generator: torch.Generator) -> Tensor:
    return _highest(_uniform(state, count, generator), generator)


def time_window(state: State, count: int, generator: torch.Generator) -> Tensor:
    """Remove the operations that run nearest to a random one in time."""
    middle = (state.start + state.end) / 2
    centre = middle[_uniform(state, count, generator).argmax(1)]  # [count]
    return _highest(-(middle - centre[:, None]).abs(), generator)


def critical_path(state: State, count: int, generator: torch.Generator) -> Tensor:
    """Remove operations of a late job's critical path: the chain of operations that each held up the next."""
    shop = state.shop
    number = torch.arange(shop.n_operations, device=shop.device)
    order = state.plan.order[0]
    by_machine = order[state.machine[order].argsort(stable=True)]
    before = torch.empty_like(number).scatter(0, by_machine, by_machine.roll(1))  # on its machine
    waits = (state.start > state.job_ready) & (state.machine[before] == state.machine) & (state.end[before] < state.end)
    link = before.where(waits, (number - 1).maximum(shop.first[shop.job]))  # [N] what each operation waited for

    urgency = (state.tardiness / state.tardiness.max().clamp(min=1e-20)) ** (8 if shop.for_makespan else 1)
    job = torch.multinomial(urgency + 1e-6, count, replacement=True, generator=generator)
    on_path = (number == shop.stop[job, None] - 1).float()  # [count, N]
    for _ in range(shop.n_operations.bit_length()):  # each round follows the links twice as far
        on_path = on_path.index_add(1, link, on_path).sign()
        link = link[link]
    return _highest(on_path + _uniform(state, count, generator), generator) & (on_path > 0)


def related_jobs(state: State, count: int, generator: torch.Generator) -> Tensor:
    """Remove a random operation's job, and half of the time that of a neighbour on its machine (Shaw, 1998)."""
    job = state.shop.job
    noise = _uniform(state, count, generator)
    seed = noise.argmax(1, keepdim=True)  # [count, 1]
    distance = (state.start - state.start[seed]).abs() * (0.1 + noise)
    is_related = (state.machine == state.machine[seed]) & (job != job[seed])
    neighbour = distance.masked_fill(~is_related, torch.inf).argmin(1, keepdim=True)
    return (job == job[seed]) | ((job == job[neighbour]) & (noise[:, :1] < 0.5))


def costliest(state: State, count: int, generator: torch.Generator) -> Tensor:
    """Remove operations of high marginal impact, as the paper's Algorithm 1 does, with noise for variety."""
    return _highest(marginal_impact(state) * _uniform(state, count, generator) ** 3, generator)


def marginal_impact(state: State) -> Tensor:
    """Return [N], what moving each operation might save: its carbon over the cleanest option's, and its delay."""
    shop = state.shop
    lost = state.end - state.job_ready - shop.minutes.amin(1)  # by waiting, and by a slow machine
    late = torch.minimum(lost * shop.weight[shop.job], state.tardiness[shop.job])
    carbon = carbon_of(shop, shop.cost, state.plan.option, state.start[None])[0] - shop.cost.amin(1)
    return shop.objective(carbon, late, late)


def _uniform(state: State, count: int, generator: torch.Generator) -> Tensor:
    return torch.rand(count, len(state.start), generator=generator, device=state.start.device)


def _highest(score: Tensor, generator: torch.Generator) -> Tensor:
    """Mark the operations of highest score ([count, N]), a random number of them in each candidate."""
    best = score.topk(min(MOST_REMOVED, score.shape[1])).indices
    size = 1 + best.shape[1] * torch.rand(len(score), 1, generator=generator, device=score.device) ** 2
    is_taken = torch.arange(1, best.shape[1] + 1, device=score.device) <= size
    return torch.zeros_like(score, dtype=torch.bool).scatter(1, best, is_taken)


DESTROY: dict[str, Destroy] = {
    "random": random_operations,
    "time-window": time_window,
    "critical-path": critical_path,
    "related-jobs": related_jobs,
    "costliest": costliest,
}
