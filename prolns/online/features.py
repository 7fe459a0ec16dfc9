"""What an online policy sees: the C pairs of a waiting job and a free machine that the composite rule ranks first.

Times are in typical operations and weights are against the mean, so one network serves shops of any size and unit.
Action c starts pair c, and action C leaves the free machines idle until the next event.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.online.arrays import (
    Array,
    add_up,
    at_least,
    columns,
    for_network,
    least,
    library,
    pick,
    rows,
    smallest,
    sum_of_rows,
)
from prolns.online.rules import Decision, Pairs, composite
from prolns.online.state import FAR, Operations, job_columns
from prolns.problem.shops import Shops
from prolns.rl.ppo import Features

CANDIDATES = 8
NO_OTHER = 5.0  # typical operations by which the other machine of an operation that has only one counts as worse
FINE = 4.0  # a time that is magnified so much before its logarithm tells short operations apart
MACHINE_COLUMNS = ("backlog", "work on its way", "work to come", "queue length", "urgency of the queue")
TIME_COLUMNS = (  # each in typical operations
    *("minutes", "extra minutes", "extra carbon", "delay", "next minutes", "work left"),
    *("slack", "next queue once it arrives", "backlog two steps on", "slack after queueing"),
    *("minutes, finely", "next minutes, finely", "next machine's work once it arrives"),
    *("route's backlog over the mean", "other machine's waste", "other machine's wait", "other machine's regret"),
    *("family's queue", "present family's"),
)
RATIO_COLUMNS = ("weight", "steps left", "slack per work", "rule's index", "rule's index over the least")
COLUMNS = (  # of "candidate", each as sign(x) log(1 + |x|); a checkpoint relies on their order
    *TIME_COLUMNS,
    *RATIO_COLUMNS,
    *MACHINE_COLUMNS,
    *(f"next machine's {name}" for name in MACHINE_COLUMNS),
    *("mean backlog", "mean urgency of the queue"),
)


class Candidates(NamedTuple):
    features: Features  # "candidate" [B, C, columns], "rule" [B, C, 2], "only sequencing" [B], "mask" [B, C + 1]
    slot: Array  # [B, C] long
    option: Array  # [B, C] long

    def decision(self, action: Tensor) -> Decision:
        """Take one action in each shop, [B], or any number of them in a single shop."""
        which = library(self.slot).asarray(action)[:, None]
        starts = which < CANDIDATES
        candidate = which * starts
        return Decision(starts, pick(self.slot, candidate), pick(self.option, candidate))


def observe(pairs: Pairs, table: Operations, shops: Shops) -> Candidates:
    """The state must have at least C slots. Whatever has no shape beside it is [B, C]."""
    xp = pairs.xp
    state = pairs.state
    _, n_options, n_slots = pairs.machine.shape

    # The candidates, as places in the flattened [K, J] tables of pairs.
    rule_index = composite(pairs)  # [B, K, J]
    pair = smallest(pairs.ranked(rule_index), CANDIDATES)
    option = pair // n_slots
    slot = pair - n_slots * option
    siblings = slot[:, None] + n_slots * xp.arange(n_options, device=slot.device)[:, None]  # [B, K, C], the same job's
    is_offered = pick(pairs.offered, pair)
    machine = pick(pairs.machine, pair)
    row = pick(state.operation, slot)
    job = job_columns(table, row)
    extra_minutes = pick(pairs.extra_minutes, pair)
    minutes = job.least + extra_minutes
    delay = pick(pairs.delay, pair)
    slack = pick(pairs.slack, slot)
    index = pick(rule_index, pair)
    index_over_least = index - index[:, :1]

    # The best other machine for the same operation, by the routing rule.
    other_costs = xp.where(siblings == pair[:, None], math.inf, pick(pairs.cost, siblings))  # [B, K, C]
    other_regret = xp.minimum(least(other_costs)[:, 0] - pick(pairs.waste, pair), NO_OTHER * state.unit)
    has_other = other_regret < NO_OTHER * state.unit
    other_wait = pick(pairs.wait, slot + n_slots * other_costs.argmin(1)) * has_other

    # This machine, and the least loaded one for the next operation.
    machines = _machine_columns(pairs, table)  # [B, 5, M]
    first_of_column = shops.n_machines * xp.arange(len(MACHINE_COLUMNS), device=slot.device)[:, None]
    following = pick(pairs.following, slot)
    has_next = xp.sign(following)
    next_option = pick(pairs.backlog, pick(pairs.next_machine, siblings)).argmin(1)
    next_machine = pick(pairs.next_machine, slot + n_slots * next_option)
    here = pick(machines, machine[:, None] + first_of_column)  # [B, 5, C]
    there = pick(machines, next_machine[:, None] + first_of_column) * has_next[:, None]  # [B, 5, C]
    means = (machines[:, ::4].sum(2) / state.n_used)[..., None] + 0 * index[:, None]  # [B, 2, C]: first, last column

    # The rest of the route.
    second = rows(table.following, following)
    queueing = (rows(table.later_visits, row) * pairs.backlog[:, None]).sum(2)  # the backlogs that the job will meet
    n_later = job.steps_left - 1
    family_queue, present_family_queue = _family_queues(pairs, shops, machine, slot)

    times = {
        "minutes": minutes,
        "extra minutes": extra_minutes,
        "extra carbon": pick(pairs.extra_carbon, pair) / state.mean_weight,
        "delay": delay,
        "next minutes": job.next_least,
        "work left": job.work_left,
        "slack": slack,
        "next queue once it arrives": pick(pairs.next_queue, slot) - minutes - delay,
        "backlog two steps on": least(pick(pairs.backlog, columns(table.machine, second)))[:, 0] * xp.sign(second),
        "slack after queueing": slack - 0.5 * queueing,
        "minutes, finely": FINE * minutes,
        "next minutes, finely": FINE * job.next_least,
        "next machine's work once it arrives": (there[:, 0] + there[:, 1]) * state.unit - minutes * has_next,
        "route's backlog over the mean": (queueing - n_later * means[:, 0] * state.unit) / at_least(n_later, 1),
        "other machine's waste": other_regret - pairs.weights.waiting * other_wait,
        "other machine's wait": other_wait,
        "other machine's regret": other_regret,
        "family's queue": family_queue,
        "present family's": present_family_queue,
    }
    ratios = {
        "weight": job.weight / state.mean_weight,
        "steps left": job.steps_left,
        "slack per work": slack / (job.work_left + 0.1 * state.unit),
        "rule's index": index,
        "rule's index over the least": index_over_least,
    }
    in_units = _stacked(pairs, [times[name] for name in TIME_COLUMNS]) / pairs.unit
    parts = in_units, _stacked(pairs, [ratios[name] for name in RATIO_COLUMNS]), here, there, means
    values = xp.concat(parts, axis=1) * is_offered[:, None]  # [B, columns, C]
    squashed = xp.copysign(xp.log(1 + abs(values).clip(max=1e3)), values)
    rule_priority = -4 * index_over_least
    rule_odds = (8 * other_regret / state.unit + 0.1).clip(-6, 6)
    rule_scores = _stacked(pairs, [rule_priority, rule_odds]) * is_offered[:, None]  # [B, 2, C]

    # A job that could gain neither another machine nor a shorter changeover by waiting is not kept waiting.
    could_gain = (has_other | (delay > 0))[:, :1]
    mask = xp.concat([is_offered, (pairs.may_wait & could_gain) | ~is_offered[:, :1]], axis=1)  # [B, C + 1]
    has_routing = ((pairs.extra_minutes < FAR).sum(1) > 1) | (rows(table.family, state.operation) > 0)  # [B, J]
    is_sequencing = ~(has_routing & (state.operation > 0)).any(1)  # [B]
    features = {"candidate": squashed.mT, "rule": rule_scores.mT, "only sequencing": is_sequencing}
    features = {name: for_network(x) for name, x in features.items()}
    return Candidates(features | {"mask": torch.as_tensor(mask)}, slot, option)


def _stacked(pairs: Pairs, values: list[Array]) -> Array:
    """Stack [B, X] arrays to [B, how many, X]. This is several times as fast as `numpy.stack`."""
    return pairs.xp.concat(values, axis=1).reshape(len(values[0]), len(values), -1)


def _machine_columns(pairs: Pairs, table: Operations) -> Array:
    """Return `MACHINE_COLUMNS`, [B, 5, M]. A job's urgency is its weight, and falls with its slack per work."""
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
