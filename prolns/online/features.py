"""What an online policy sees: the C pairs of a waiting job and a free machine that the composite rule ranks first.

Times are in typical operations and weights are against the mean, so one network serves shops of any size and unit.
Action c starts pair c, and action C leaves the free machines idle until the next event.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.online.arrays import Array, add_up, at_least, columns, least, pick, rows, smallest, sum_of_rows
from prolns.online.rules import Decision, Pairs, composite
from prolns.online.state import FAR, Operations, job_columns
from prolns.problem.shops import Shops
from prolns.rl.ppo import Features

CANDIDATES = 8
NO_OTHER = 5.0  # typical operations by which the other machine of an operation that has only one counts as worse
FINE = 4.0  # a time that is magnified so much before its logarithm tells short operations apart
MACHINE_COLUMNS = ("backlog", "work on its way", "work to come", "queue length", "urgency of the queue")
COLUMNS = (  # of "candidate"; a checkpoint relies on their order
    *("minutes", "extra minutes", "extra carbon", "delay", "next minutes", "work left"),
    *("slack", "next queue once it arrives", "backlog two steps on", "slack after queueing"),
    *(
        "minutes, finely",
        "next minutes, finely",
        "next machine's work once it arrives",
        "route's backlog over the mean",
    ),
    *("other machine's waste", "other machine's wait", "other machine's regret", "family's queue", "present family's"),
    *("weight", "steps left", "slack per work", "rule's index", "rule's index over the least"),
    *MACHINE_COLUMNS,
    *(f"next machine's {name}" for name in MACHINE_COLUMNS),
    *(f"mean {name}" for name in MACHINE_COLUMNS[::4]),
)


class Candidates(NamedTuple):
    features: Features  # "candidate" [B, C, columns], "rule" [B, C, 2], "only sequencing" [B], "mask" [B, C + 1]
    slot: Tensor  # [B, C] long
    option: Tensor  # [B, C] long

    def decision(self, action: Tensor) -> Decision:
        """Take one action in each shop, [B], or any number of them in a single shop."""
        which = action[:, None].clamp(max=CANDIDATES - 1)
        slot, option = (x.expand(len(action), -1).gather(1, which) for x in (self.slot, self.option))
        return Decision(action[:, None] < CANDIDATES, slot, option)


def observe(pairs: Pairs, table: Operations, shops: Shops) -> Candidates:
    """The state must have at least C slots."""
    xp = pairs.xp
    state = pairs.state
    _, n_options, n_slots = pairs.machine.shape
    rule_index = composite(pairs)
    pair = smallest(pairs.ranked(rule_index), CANDIDATES)  # [B, C], like all that follows
    option = pair // n_slots
    slot = pair - n_slots * option
    row = pick(state.operation, slot)
    job = job_columns(table, row)
    by_pair = (
        pairs.offered,
        pairs.machine,
        pairs.extra_minutes,
        pairs.extra_carbon,
        pairs.delay,
        pairs.waste,
        rule_index,
    )
    is_offered, machine, extra_minutes, extra_carbon, delay, waste, index = (pick(x, pair) for x in by_pair)
    slack, next_queue, following = (pick(x, slot) for x in (pairs.slack, pairs.next_queue, pairs.following))
    minutes = job.least + extra_minutes

    # The best other machine for the same operation, by the routing rule.
    siblings = slot[:, None] + n_slots * xp.arange(n_options, device=slot.device)[:, None]  # [B, K, C]
    other_costs = xp.where(siblings == pair[:, None], math.inf, pick(pairs.cost, siblings))
    worst = NO_OTHER * state.unit
    other_regret = xp.minimum(least(other_costs)[:, 0] - waste, worst)
    has_other = other_regret < worst
    other_wait = pick(pairs.wait, slot + n_slots * other_costs.argmin(1)) * has_other
    other_waste = other_regret - pairs.weights.waiting * other_wait

    # This machine, the next operation's least loaded one, and the rest of the route.
    machines = _machine_columns(pairs, table)  # [B, columns, M]
    first_of_column = shops.n_machines * xp.arange(len(MACHINE_COLUMNS), device=slot.device)[:, None]
    next_option = pick(pairs.backlog, pick(pairs.next_machine, siblings)).argmin(1)
    next_machine = pick(pairs.next_machine, slot + n_slots * next_option)
    here, there = (pick(machines, x[:, None] + first_of_column) for x in (machine, next_machine))
    second = rows(table.following, following)
    second_queue = least(pick(pairs.backlog, columns(table.machine, second)))[:, 0] * xp.sign(second)
    queueing = (rows(table.later_visits, row) * pairs.backlog[:, None]).sum(2)
    n_later = job.steps_left - 1
    route_backlog = (queueing - n_later * pairs.backlog.mean(1)[:, None]) / at_least(n_later, 1)
    next_work = (there[:, 0] + there[:, 1]) * state.unit * xp.sign(following)

    times = [minutes, extra_minutes, extra_carbon / state.mean_weight, delay, job.next_least, job.work_left]
    times += [slack, next_queue - minutes - delay, second_queue, slack - 0.5 * queueing]
    times += [FINE * minutes, FINE * job.next_least, next_work - minutes * xp.sign(following), route_backlog]
    times += [other_waste, other_wait, other_regret, *_family_queues(pairs, shops, machine, slot)]
    gap = index - index[:, :1]
    ratios = [job.weight / state.mean_weight, job.steps_left, slack / (job.work_left + 0.1 * state.unit), index, gap]
    means = machines[:, ::4].mean(2)[..., None] + 0 * gap[:, None]
    parts = (
        _stacked(pairs, times) / pairs.unit,
        _stacked(pairs, ratios),
        here,
        there * xp.sign(following)[:, None],
        means,
    )
    values = xp.concat(parts, axis=1) * is_offered[:, None]  # [B, columns, C]
    squashed = xp.copysign(xp.log(1 + abs(values).clip(max=1e3)), values)
    rule_scores = _stacked(pairs, [-4 * gap, (8 * other_regret / state.unit + 0.1).clip(-6, 6)]) * is_offered[:, None]

    # A job that could gain neither another machine nor a shorter changeover by waiting is not kept waiting.
    could_gain = (has_other | (delay > 0))[:, :1]
    mask = xp.concat([is_offered, (pairs.may_wait & could_gain) | ~is_offered[:, :1]], axis=1)
    has_routing = ((pairs.extra_minutes < FAR).sum(1) > 1) | (rows(table.family, state.operation) > 0)  # [B, J]
    is_sequencing = ~(has_routing & (state.operation > 0)).any(1)
    features = {"candidate": squashed.mT, "rule": rule_scores.mT, "only sequencing": is_sequencing}
    features = {name: torch.as_tensor(x, dtype=torch.float32).contiguous() for name, x in features.items()}
    return Candidates(features | {"mask": torch.as_tensor(mask)}, torch.as_tensor(slot), torch.as_tensor(option))


def _stacked(pairs: Pairs, values: list[Array]) -> Array:
    """Stack [B, X] arrays to [B, how many, X]. This is several times as fast as `numpy.stack`."""
    return pairs.xp.concat(values, axis=1).reshape(len(values[0]), len(values), -1)


def _machine_columns(pairs: Pairs, table: Operations) -> Array:
    state = pairs.state
    n_machines = pairs.queue.shape[1]
    to_come = sum_of_rows(table.to_come, state.operation)
    spare = at_least(pairs.slack, 0) / (pairs.job.work_left + pairs.unit)
    urgency = (pairs.job.weight / (1 + spare * spare))[:, 0] * state.is_ready / state.mean_weight  # [B, J]
    urgent = sum_of_rows(table.queued, state.operation, urgency)[:, n_machines:]
    work = pairs.backlog, to_come[:, :n_machines] - pairs.queue, to_come[:, n_machines:]
    return _stacked(pairs, [*(minutes / state.unit for minutes in work), pairs.queue_length, urgent])


def _family_queues(pairs: Pairs, shops: Shops, machine: Array, slot: Array) -> list[Array]:
    """Return the minutes that each candidate's machine could go on with, in its family and in the present one."""
    if shops.changeover is None:
        return [0 * pick(pairs.slack, slot)] * 2
    xp = pairs.xp
    state = pairs.state
    n_families = shops.changeover.shape[-1]
    minutes = pairs.job.least * (0.5 + 0.5 * state.is_ready[:, None])  # a job on its way counts half
    work = minutes * at_least(1 - pairs.extra_minutes / pairs.unit, 0)  # and one that is slow here counts less
    queues = add_up(work, pairs.machine * n_families + pairs.family, shops.n_machines * n_families)
    leaving = xp.asarray(shops.changeover).reshape(-1, n_families)  # a family matters only if leaving it takes time
    places = (machine * n_families + family for family in (pick(pairs.family, slot), pick(state.set_up, machine)))
    first = state.shop * shops.n_machines * n_families
    return [pick(queues, place) * xp.sign(rows(leaving, first + place).sum(2)) for place in places]
