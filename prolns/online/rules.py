"""Dispatching rules. A rule gives each waiting job a priority index on each free machine, and the least starts first.

All rules share one routing rule: a job passes a free machine over if it does better to wait for another. So they differ
in sequencing alone. The textbook ones are compared by Rajendran and Holthaus (1999).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch

from prolns.online.arrays import Array, at_least, columns, least, library, pick, rows, smallest, sum_of_rows
from prolns.online.state import FAR, JobColumns, OnlineState, Operations, job_columns
from prolns.problem.shops import Shops

LEAST_BUSY = 0.1  # typical operations for which a machine that is overdue is still expected to be busy
REPAIR = 2.0  # typical operations that a breakdown is expected to go on, or as long again as it has
MOST_REGRET = 1.0  # typical operations by which a pair may be worse than waiting, and still be offered
MOST_SPARE = 10.0  # slack per minute of work, past which a job is no more patient
PASSED_OVER = 50.0  # added to the index of a pair that the routing rule rejects; indices are logarithms
INSTANT = 1e-3  # minutes


class Weights(NamedTuple):
    """The constants of the routing rule and of `composite`, fitted to generated shops."""

    carbon: float = 0.2  # of extra carbon, against extra minutes
    spare_carbon: float = 8.0  # added to that for each unit of a job's slack per work, if all machines are idle
    waiting: float = 0.72  # of the wait for a busy machine, against extra minutes
    queue: float = 0.3  # the share of a busy machine's queue that counts in that wait
    waste: float = 3.3  # of extra minutes, carbon and changeover, against the operation's least minutes
    next_queue: float = 0.1  # of the work in the next queue
    next_minutes: float = 0.15  # of the next operation's minutes
    lead: float = 0.2  # the share of the later work that is set aside for queueing
    slack: float = 0.8  # of the slack per minute of work left


WEIGHTS = Weights()


class Pairs:
    """Each job in the shop on each of its options, with what the rules read of it.

    All has three axes, so that it broadcasts: [B, K, J] for pairs, [B, 1, J] for jobs and [B, 1, 1] for the shop.
    """

    def __init__(self, state: OnlineState, table: Operations, shops: Shops, weights: Weights = WEIGHTS):
        self.xp = xp = library(state.now)
        self.state = state
        self.weights = weights
        self.now, self.unit, self.mean_weight = (x[..., None] for x in (state.now, state.unit, state.mean_weight))
        self.job = JobColumns(*(column[:, None] for column in job_columns(table, state.operation)))
        self.slack = self.job.due - self.job.work_left - self.now
        self.machine = columns(table.machine, state.operation)
        self.extra_minutes = columns(table.extra_minutes, state.operation)
        self.extra_carbon = columns(table.extra_carbon, state.operation)

        # The machines, [B, M].
        queued = sum_of_rows(table.queued, state.operation * state.is_ready)
        self.queue = queued[:, : shops.n_machines]
        self.queue_length = queued[:, shops.n_machines :]
        busy_for = xp.maximum(state.busy_until - state.now, LEAST_BUSY * state.unit) * state.is_busy
        busy_for = busy_for + xp.maximum(state.now - state.down_since, REPAIR * state.unit) * state.is_down
        self.backlog = busy_for + self.queue
        self.wait = pick(busy_for + weights.queue * self.queue * xp.sign(busy_for), self.machine)
        self.following = rows(table.following, state.operation)  # [B, J]
        self.next_machine = columns(table.machine, self.following)
        self.next_queue = least(pick(self.backlog, self.next_machine)) * xp.sign(self.following)[:, None]

        self.legal = (self.wait == 0) & (self.extra_minutes < FAR) & state.is_ready[:, None]
        self.next_opening = state.now + math.inf  # [B, 1] when the calendar next lets a pair begin
        self.delay = xp.zeros_like(self.wait)  # by a changeover and by downtime
        if shops.changeover is not None:
            self.family = rows(table.family, state.operation)[:, None]
            given = self.machine, pick(state.set_up, self.machine), self.family, state.shop[..., None]
            self.delay = xp.asarray(shops.changeover_minutes(*map(torch.as_tensor, given)))
        if shops.has_calendar:
            self._follow_calendar(table, shops)

        # The routing rule. Carbon counts for more where the job has time to spare and the shop has machines to spare.
        spare = (self.slack / (self.job.work_left + self.unit)).clip(0, MOST_SPARE)
        idle_share = 1 - (xp.sign(busy_for).sum(1)[:, None] / state.n_used).clip(max=1)[..., None]
        carbon_weight = (weights.carbon + weights.spare_carbon * spare * idle_share**2) / self.mean_weight
        self.waste = self.extra_minutes + self.delay + self.extra_carbon * carbon_weight
        self.cost = self.waste + weights.waiting * self.wait
        self.regret = (self.cost - least(self.cost)) / self.unit

        # Leaving machines idle is safe only if something is under way that brings a new decision.
        under_way = state.is_busy, (state.operation > 0) & ~state.is_ready, self.next_opening < math.inf
        self.may_wait = xp.concat(under_way, axis=1).any(1)[:, None]  # [B, 1]
        self.offered = self.legal & (self.regret < xp.where(self.may_wait, MOST_REGRET, math.inf)[..., None])

    def _follow_calendar(self, table: Operations, shops: Shops) -> None:
        state = self.state
        xp = self.xp
        given = (
            self.machine,
            columns(table.minutes, state.operation),
            self.delay,
            columns(table.carbon, state.operation),
        )
        machine, minutes, changeover, carbon = map(torch.as_tensor, given)
        shop, now, free = map(torch.as_tensor, (state.shop[..., None], self.now, self.now + self.wait))
        start, end = shops.place(machine, minutes, changeover, now, free, shop)
        self.delay = xp.asarray((end - free - minutes).relu())
        self.extra_carbon = self.extra_carbon + xp.asarray(
            shops.carbon_at(carbon, machine, minutes, start, shop) - carbon
        )
        # A changeover may begin as soon as its machine is open, and an operation once it fits.
        opens = shops.start_at(machine, torch.full_like(start, INSTANT), free, shop)
        begins = opens.where(changeover > 0, start).where(torch.as_tensor(self.legal), torch.inf)
        self.legal = xp.asarray(begins <= now)
        self.next_opening = xp.asarray(begins.masked_fill(begins <= now, torch.inf).amin((1, 2))[:, None])

    def ranked(self, index: Array) -> Array:
        """Return a rule's index, [B, K * J]. Pairs that the routing rejects come later, and those not offered last."""
        score = index + self.regret + PASSED_OVER * (self.regret > 1e-6)
        return self.xp.where(self.offered, score, math.inf).reshape(len(score), -1)


Rule = Callable[[Pairs], Array]


def _log_ratio(pairs: Pairs, minutes: Array) -> Array:
    """Return the logarithm of minutes over weight, both against the shop's usual ones."""
    scale = pairs.mean_weight / pairs.unit / at_least(pairs.job.weight, 1e-4)
    return pairs.xp.log(at_least(minutes * scale, 1e-3))


def _length(pairs: Pairs) -> Array:
    return pairs.job.least + pairs.extra_minutes + pairs.delay


def composite(pairs: Pairs) -> Array:
    """The strong rule joins CR+SPT to 2PT+WINQ+NPT, and counts what a pair wastes several times."""
    job = pairs.job
    weights = pairs.weights
    minutes = at_least(job.least + weights.waste * pairs.waste, 0)
    spare = at_least(pairs.slack - weights.lead * (job.work_left - job.least), 0) / (job.work_left + INSTANT)
    ahead = weights.next_queue * pairs.next_queue + weights.next_minutes * job.next_least
    return _log_ratio(pairs, minutes * (1 + weights.slack * spare) + ahead)


def first_in_first_out(pairs: Pairs) -> Array:
    """The job that came into the shop first goes first."""
    return pairs.xp.arcsinh((pairs.job.release - pairs.now) / pairs.unit)


def shortest_processing_time(pairs: Pairs) -> Array:
    return _log_ratio(pairs, _length(pairs))


def earliest_due_date(pairs: Pairs) -> Array:
    return pairs.xp.arcsinh((pairs.job.due - pairs.now) / pairs.unit)


def critical_ratio_and_spt(pairs: Pairs) -> Array:
    """CR+SPT (Anderson and Nyirenda, 1990)."""
    return _log_ratio(pairs, _length(pairs) * (1 + at_least(pairs.slack, 0) / (pairs.job.work_left + INSTANT)))


def apparent_tardiness_cost(pairs: Pairs) -> Array:
    """ATC (Vepsalainen and Morton, 1987), with a look-ahead of 3 operations and a lead time of twice the later work."""
    spare = at_least(pairs.slack - (pairs.job.work_left - pairs.job.least), 0) / (3 * pairs.unit)
    return pairs.xp.arcsinh(shortest_processing_time(pairs) + spare)


def work_in_next_queue(pairs: Pairs) -> Array:
    """2PT+WINQ+NPT (Holthaus and Rajendran, 2000)."""
    return _log_ratio(pairs, 2 * _length(pairs) + pairs.next_queue + pairs.job.next_least)


TEXTBOOK_RULES: dict[str, Rule] = {
    "FIFO": first_in_first_out,
    "WSPT": shortest_processing_time,
    "EDD": earliest_due_date,
    "CR+SPT": critical_ratio_and_spt,
    "ATC": apparent_tardiness_cost,
    "2PT+WINQ+NPT": work_in_next_queue,
}


class Decision(NamedTuple):
    """Start the job in a slot on one of its options, or else wait for the next event. All are [B, 1]."""

    starts: Array  # bool
    slot: Array
    option: Array
    check: Array = None  # [B] NaN if a network's logits were


def decide_by_rule(pairs: Pairs, rule: Rule = composite) -> Decision:
    score = pairs.ranked(rule(pairs))
    pair = smallest(score, 1)
    is_accepted = (pick(pairs.regret, pair) <= 1e-6) | ~pairs.may_wait
    n_slots = pairs.machine.shape[2]
    return Decision(is_accepted & (pick(score, pair) < math.inf), pair % n_slots, pair // n_slots)
