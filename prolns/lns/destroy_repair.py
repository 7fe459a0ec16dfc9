"""The usual destroy and repair operators of large neighbourhood search.

A destroy operator returns `removed`, [count, N] bool: the operations that each of `count` candidates removes.
A repair operator is given that, and returns `count` whole plans.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lns.state import Destroy, Repair, State
from prolns.problem.plan import Plan, carbon_of, plan_from_times, predecessors
from prolns.problem.ready import Ready
from prolns.support.tensors import indices_along, rand, randn, rows

MOST_REMOVED = 12  # operations of a candidate; each removes a number that is drawn from 1 to this
REACH = 2.0  # typical operations by which `shift` moves an operation, as a standard deviation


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
    number = shop.operation_numbers
    before = predecessors(state.machine, state.plan.order[0])
    waits = (state.start > state.job_ready) & (pad(state.end, (0, 1), value=torch.inf)[before] < state.end)
    link = before.where(waits, (number - 1).maximum(shop.first[shop.job]))  # [N] what each operation waited for

    urgency = (state.tardiness / state.tardiness.max().clamp(min=1e-20)) ** (8 if shop.for_makespan else 1)
    job = torch.multinomial(urgency + 1e-6, count, replacement=True, generator=generator)
    on_path = (number == shop.last[job, None]).float()  # [count, N]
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
    lost = state.end - state.job_ready - shop.least_minutes  # by waiting, and by a slow machine
    late = torch.minimum(lost * shop.weight[shop.job], state.tardiness[shop.job])
    carbon = carbon_of(shop, shop.cost, state.plan.option, state.start[None])[0] - shop.cleanest_cost
    return carbon + (shop.late_cost + shop.span_cost) * late


def _uniform(state: State, count: int, generator: torch.Generator) -> Tensor:
    return rand(generator, count, len(state.start))


def _highest(score: Tensor, generator: torch.Generator) -> Tensor:
    """Mark the operations of highest score ([count, N]), a random number of them in each candidate."""
    best = score.topk(min(MOST_REMOVED, score.shape[1])).indices
    size = best.shape[1] * rand(generator, len(score), 1) ** 2
    is_taken = indices_along(best, 1) <= size
    return torch.zeros_like(score, dtype=torch.bool).scatter(1, best, is_taken)


def greedy(state: State, removed: Tensor, generator: torch.Generator) -> Plan:
    """Each removed operation keeps its turn, and takes its best machine. This is the repair of Algorithm 1."""
    return reinsert(state, removed, state.plan.order.expand_as(removed))


def shift(state: State, removed: Tensor, generator: torch.Generator) -> Plan:
    """The removed operations of each job move by one random time, and take their best machines there."""
    shop = state.shop
    by_job = randn(generator, len(removed), shop.n_jobs)
    turn = state.end + by_job[:, shop.job] * removed * REACH * shop.typical_minutes
    plans = reinsert(state, removed, plan_from_times(shop, turn, state.plan.option.expand_as(removed)).order)
    if shop.is_regular:
        return plans
    waits = removed & (rand(generator, len(removed), 1) < 0.5)  # for that time
    return plans._replace(hold=(turn - state.end + state.start).relu().double().where(waits, plans.hold))


def reinsert(state: State, removed: Tensor, order: Tensor) -> Plan:
    """Build plans in this `order` ([count, N]), in which each removed operation takes the machine that adds least.

    The other operations keep their machines. If `state.stop` comes true, so do all that are left.
    """
    shop = state.shop
    count = len(removed)
    ready = Ready.at_first(shop, count)
    latest_end = shop.due[shop.job] - shop.work_after  # [N]; any later, and the job must be late
    delay_cost = (shop.late_cost + shop.span_cost) * shop.weight[shop.job]
    option = state.plan.option.repeat(count, 1)
    hold = state.plan.hold * ~removed

    turns = order.T[..., None]  # [N, count, 1]
    by_turn = [rows(table, turns) for table in (shop.job, shop.family, shop.lag, latest_end, delay_cost)]
    by_turn += [table.gather(1, order).T[..., None] for table in (option, removed, hold.to(shop.dtype))]
    for operation, job, family, lag, latest, delay, kept, is_removed, held in zip(turns, *by_turn, strict=True):
        if state.stop():
            break
        machine, minutes, cost = (rows(x, operation) for x in (shop.machine, shop.minutes, shop.cost))  # [count, 1, K]
        ready.job.scatter_reduce_(1, job, held, "amax")
        start, end = ready.earliest(shop, job, machine, minutes, ready.changeover(shop, machine, family))
        added = torch.addcmul(shop.carbon_at(cost, machine, minutes, start)[:, 0], (end[:, 0] - latest).relu_(), delay)

        choice = added.argmin(1, keepdim=True).where(is_removed, kept)  # [count, 1]
        option.scatter_(1, operation, choice)
        ready = ready.commit(shop, job, machine[:, 0].gather(1, choice), end[:, 0].gather(1, choice), lag, family)
    return Plan(order, option, hold)


DESTROY: dict[str, Destroy] = {
    "random": random_operations,
    "time-window": time_window,
    "critical-path": critical_path,
    "related-jobs": related_jobs,
    "costliest": costliest,
}
REPAIR: dict[str, Repair] = {"greedy": greedy, "shift": shift}
