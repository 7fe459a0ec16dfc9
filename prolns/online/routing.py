"""The routing rule: on which machines a waiting job may start, and whether it does better to wait for another.

All dispatching rules share it, so they differ in sequencing alone. Its constants were fitted to generated shops.
Tables of pairs are [K, B, J], with the options first, so that those of jobs ([B, J]) and shops ([B, 1]) broadcast.
"""

import torch
from torch import Tensor

from prolns.online.state import FAR, OnlineState, OperationTable, columns
from prolns.problem.calendar import WEEK
from prolns.support.tensors import look_up, pick

CARBON = 0.2  # the weight of extra carbon, against extra minutes
SPARE_CARBON = 8.0  # is added to that for each unit of a job's slack per work, if all machines are idle
MOST_SPARE = 10.0  # slack per minute of work, past which a job is no more patient
WAITING = 0.72  # the weight of the wait for a busy machine, against extra minutes
QUEUE_SHARE = 0.3  # of a busy machine's queue, that counts in that wait
INSTANT = 1e-3  # minutes

# These are in typical operations.
LEAST_BUSY = 0.1  # for which a busy machine is expected to go on
PATIENCE = 4.0  # past its estimated end, after which an operation is overdue
REPAIR = 2.0  # that a breakdown is expected to go on at least


def add_up(amount: Tensor, index: Tensor, size: int) -> Tensor:
    """Add the pairs' amounts at their index: [..., K, B, J] -> [..., B, size]."""
    return amount.new_zeros(*amount.shape[:-1], size).scatter_add_(-1, index.expand_as(amount), amount).sum(-3)


class Pairs:
    """Each job in the shop on each option of its next operation, with what rules and features read of it."""

    def __init__(self, state: OnlineState, table: OperationTable):
        self.state = state
        self.table = table
        shops = table.shops
        now = state.now
        row = state.operation
        # A mean over machines counts only the `n_used` that the jobs so far can use.
        self.unit, self.mean_weight, self.n_used = state.scales.chunk(3, 1)  # [B, 1] each
        unit = self.unit

        # The jobs, [B, J].
        self.job = job = table.jobs(row)
        self.slack = job.due - job.work_left - now
        self.is_ready = (state.job_ready <= now) & (row > 0)
        self.family = look_up(table.family, row)

        # The pairs, [K, B, J]. The delay is that by a changeover, and by downtime.
        self.machine = machine = columns(table.machine, row)
        self.minutes, self.extra_minutes, carbon, self.chance, self.load = columns(table.options, row).chunk(5)
        self.extra_carbon = carbon - carbon.amin(0)
        changeover = shops.changeover_minutes(machine, pick(state.set_up, machine), self.family, state.shop)
        self.delay = changeover.expand_as(machine)

        # The machines, [B, M]. One that is overdue or down is expected to stay so for as long again.
        self.is_busy = is_busy = state.machine_ready > now
        is_down = state.down_since <= now
        self.overdue_at = overdue_at = state.busy_until + PATIENCE * unit
        self.busy_for = (state.busy_until - now).maximum(now - overdue_at).maximum(LEAST_BUSY * unit) * is_busy
        self.busy_for += (now - state.down_since).maximum(REPAIR * unit) * is_down
        is_taken = is_busy | is_down
        self.queue = self.by_machine(self.load * self.is_ready)
        self.backlog = self.busy_for + self.queue
        self.wait = pick(self.busy_for + QUEUE_SHARE * self.queue * is_taken, machine)  # [K, B, J]
        following = look_up(table.following, row)
        self.next_queue = pick(self.backlog, columns(table.machine, following)).amin(0) * (following > 0)

        self.legal = (self.wait == 0) & (self.extra_minutes < FAR) & self.is_ready
        self.next_opening = self._follow_calendar(carbon) if shops.has_calendar else now + torch.inf

        # Carbon counts for more where the job has time to spare and the shop has machines to spare.
        self.spare = self.slack.relu() / (job.work_left + unit)
        idle_share = (1 - is_taken.sum(1, keepdim=True) / self.n_used).relu()
        carbon_weight = (CARBON + SPARE_CARBON * idle_share**2 * self.spare.clamp(max=MOST_SPARE)) / self.mean_weight
        self.waste = self.extra_minutes + self.delay + self.extra_carbon * carbon_weight
        self.cost = self.waste + WAITING * self.wait

        # Leaving machines idle is safe only if an operation can be trusted to end, or a shift will open soon.
        self.may_wait = (is_busy & (now < overdue_at)).any(1, keepdim=True) | (
            self.next_opening < now + 2 * WEEK
        )  # [B, 1]
        # A pair's regret is what it costs over its job's best choice, in typical operations.
        best = self.cost.where(self.legal | self.may_wait, torch.inf).amin(0)
        self.regret = ((self.cost - best) / unit).where(self.legal, torch.inf)

    def next_decision(self) -> Tensor:
        """Return when to decide again even if nothing happens, [B, 1].

        While a machine is overdue or down, a job that was left waiting is looked at again and again.
        """
        in_doubt_from = (
            self.overdue_at.where(self.is_busy, torch.inf).minimum(self.state.down_since).amin(1, keepdim=True)
        )
        review = in_doubt_from.maximum(self.state.now + self.unit)
        return review.where(self.legal.any((0, 2))[:, None], torch.inf).minimum(self.next_opening)

    def by_machine(self, amount: Tensor) -> Tensor:
        """Add up the pairs of each machine: [..., K, B, J] -> [..., B, M]."""
        return add_up(amount, self.machine, self.table.shops.n_machines)

    def _follow_calendar(self, usual_carbon: Tensor) -> Tensor:
        """Correct the pairs for downtime and the grid. Return when the calendar next lets one begin, [B, 1]."""
        shops = self.table.shops
        shop = self.state.shop
        now = self.state.now
        free = now + self.wait
        start, end = shops.place(self.machine, self.minutes, self.delay, now, free, shop)
        self.extra_carbon += shops.carbon_at(usual_carbon, self.machine, self.minutes, start, shop) - usual_carbon
        # A changeover may begin as soon as its machine is open, and an operation once it fits.
        opens = shops.start_at(self.machine, torch.full_like(start, INSTANT), free + INSTANT, shop)
        opens = opens * (opens > free + INSTANT) * (self.minutes + self.delay > 0)  # 0 if it need not wait for that
        begins = opens.maximum(start * (self.delay == 0)).where(self.legal, torch.inf)
        self.delay = (end - free - self.minutes).relu()
        self.legal = begins <= now
        return begins.masked_fill(self.legal, torch.inf).amin((0, 2))[:, None]
