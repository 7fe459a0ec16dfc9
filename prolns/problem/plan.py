"""Schedules as tensors (plans), and the batched decoder that gives them their times and their objective."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.problem.shops import Shops
from prolns.support.tensors import stable_order

BLOCK = 2000  # operations of all plans together that are timed at once, in a shop with downtime
LONGEST_BLOCK = 400  # and of one plan


class Plan(NamedTuple):
    """B schedules of one shop. Operations start in `order`, each as early as it can from its `hold` on.

    A method that was cut short returns an `order` of fewer than N operations.
    """

    order: Tensor  # [B, N] long, operations; each comes after its job's earlier ones
    option: Tensor  # [B, N] long, for each operation (not position), the option that it runs on
    hold: Tensor  # [B, N] for each operation, the time that it waits for on purpose; 0 if it does not

    def take(self, rows: Tensor | slice) -> "Plan":
        return Plan(*(table[rows] for table in self))

    def delayed(self, minutes: float) -> "Plan":
        """Return the same plans for a shop whose times are all so much later."""
        return self._replace(hold=(self.hold + minutes) * (self.hold > 0))

    def to(self, device: torch.device | str) -> "Plan":
        return Plan(*(table.to(device) for table in self))


def eager_plan(order: Tensor, option: Tensor) -> Plan:
    """Return plans in which nothing waits on purpose."""
    return Plan(order, option, torch.zeros_like(option, dtype=torch.float64))


def join(plans: list[Plan]) -> Plan:
    return Plan(*map(torch.cat, zip(*plans, strict=True)))


def chosen(table: Tensor, option: Tensor) -> Tensor:
    """Return each operation's entry for its option: [N, K], [B, N] -> [B, N]."""
    return table.gather(1, option.T).T


def predecessors(owner: Tensor, order: Tensor) -> Tensor:
    """Return the operation before each in `order` that has the same `owner`, a job or a machine. N stands for none.

    All are [..., N].
    """
    owner, by_owner = owner.gather(-1, order).sort(stable=True)
    operation = order.gather(-1, by_owner)  # owner after owner, each in running order
    follows = pad(owner.diff() == 0, (1, 0))
    return order.scatter(-1, operation, operation.roll(1, -1).where(follows, order.shape[-1]))


def plan_from_times(shop: Shops, time: Tensor, option: Tensor) -> Plan:
    """Return plans in order of `time` ([B, N]). An operation that is timed before its predecessor waits for it."""
    rank = stable_order(time).argsort()
    apart = shop.job * shop.n_operations  # keeps the running maximum within each job
    return eager_plan(stable_order((rank + apart).cummax(1).values - apart), option)


def decode(shop: Shops, plan: Plan) -> Tensor:
    """Return when each operation starts, [B, N]. One pass over the positions serves the whole batch."""
    if plan.order.shape[1] == 0:
        return torch.zeros_like(plan.option, dtype=shop.minutes.dtype)
    order = plan.order.T  # [N, B], so that a step reads one row
    flat = order * shop.n_options + plan.option.T.gather(0, order)
    machines = shop.machine.take(flat)
    lengths = shop.minutes.take(flat)
    lags = shop.lag.take(order)
    changeovers = changeovers_in(shop, plan).T.gather(0, order)
    slots = torch.stack([shop.job.take(order), shop.n_jobs + machines], 1)  # [N, 2, B] of the job and the machine
    start = plan.hold.T.gather(0, order).to(lengths.dtype)  # [N, B] the holds, until each is raised to its start
    ready = torch.cat([shop.release, shop.free])[:, None].repeat(1, order.shape[1])  # jobs, then machines
    if shop.windows is None:
        befores = torch.stack([torch.zeros_like(lengths), changeovers], 1)
        afters = torch.stack([lags + lengths, lengths], 1)
        for slot, time, before, after in zip(slots, start, befores, afters, strict=True):
            time.clamp_(min=ready.gather(0, slot).add_(before).amax(0))
            ready.scatter_(0, slot, time + after)
    else:
        size = max(1, min(LONGEST_BLOCK, BLOCK // order.shape[1]))
        for block in zip(*(x.split(size) for x in (slots, start, machines, lengths, changeovers, lags)), strict=True):
            _time_block(shop, ready, *block)
    return start.new_zeros(shop.n_operations, order.shape[1]).scatter_(0, order, start).T


def _time_block(
    shop: Shops,
    ready: Tensor,
    slots: Tensor,
    start: Tensor,
    machine: Tensor,
    minutes: Tensor,
    changeover: Tensor,
    lag: Tensor,
) -> None:
    """Raise `start` ([n, B]) and `ready` in place. Asking the calendar takes many tensor calls, so all n ask together.

    This is a fixed-point iteration: each starts after its predecessors' ends of the last round, until none moves.
    """
    # `before` ([n, 2, B]) is each one's predecessor within the block, in its job and on its machine; n if it has none.
    owner = slots.movedim(0, -1)
    before = predecessors(owner, shop.arange(len(slots)).expand_as(owner)).movedim(-1, 0).contiguous()
    given = ready.gather(0, slots.flatten(0, 1)).view(slots.shape)  # [n, 2, B]
    done = given.new_zeros(len(slots) + 1, *slots.shape[1:])  # when each leaves its job and its machine ready
    while True:
        job_ready, free = done.gather(0, before).maximum(given).unbind(1)
        earliest, end = shop.place(machine, minutes, changeover, start.maximum(job_ready), free)
        start.copy_(earliest)
        leaves = torch.stack([end + lag, end], 1)
        if leaves.equal(done[:-1]):
            break
        done[:-1] = leaves
    ready.scatter_reduce_(0, slots.flatten(0, 1), leaves.flatten(0, 1), "amax")


def changeovers_in(shop: Shops, plan: Plan) -> Tensor:
    """Return the minutes of the changeover before each operation, [B, N]. They follow from the order alone."""
    minutes = torch.zeros_like(plan.option, dtype=shop.minutes.dtype)
    if shop.changeover is None:
        return minutes
    machine, by_machine = chosen(shop.machine, plan.option).gather(1, plan.order).sort(dim=1, stable=True)
    operation = plan.order.gather(1, by_machine)  # machine after machine, each in running order
    family = shop.family.take(operation)
    place = shop.arange(operation.shape[1])
    latest = place.where(family > 0, -1).cummax(1).values  # the last place so far that has a family
    earlier = pad(latest, (1, -1), value=-1)
    is_own = (earlier >= 0) & (machine.gather(1, earlier.clamp(min=0)) == machine)
    before = family.gather(1, earlier.clamp(min=0)).where(is_own, shop.set_up.take(machine))
    return minutes.scatter_(1, operation, shop.changeover_minutes(machine, before, family))


def ends_of(shop: Shops, option: Tensor, start: Tensor) -> Tensor:
    """Return when each operation ends, [B, N]."""
    return shop.end_at(chosen(shop.machine, option), chosen(shop.minutes, option), start)


def weighted_tardiness(shop: Shops, end: Tensor) -> Tensor:
    """Return the minutes by which each job misses its due date, times its weight: [B, N] -> [B, J]."""
    return (end[:, shop.last] - shop.due).relu() * shop.weight


def carbon_of(shop: Shops, table: Tensor, option: Tensor, start: Tensor) -> Tensor:
    """Return each operation's `shop.carbon` or `shop.cost` (the `table`) at its start, [B, N]."""
    return shop.carbon_at(chosen(table, option), chosen(shop.machine, option), chosen(shop.minutes, option), start)


def objective_at(shop: Shops, option: Tensor, start: Tensor) -> Tensor:
    """Return the objective Z, [B]. `option` and `start` are [B, N]."""
    end = ends_of(shop, option, start)
    carbon = carbon_of(shop, shop.cost, option, start).sum(1)
    return shop.objective(carbon, weighted_tardiness(shop, end).sum(1), end.amax(1))


def objective_of(shop: Shops, plan: Plan) -> Tensor:
    return objective_at(shop, plan.option, decode(shop, plan))


def latest_starts(shop: Shops, plan: Plan, finish: Tensor) -> Tensor:
    """Return the latest starts, [B, N], at which each job ends by `finish` ([J]), by decoding backwards in time.

    Downtime and changeovers are left out.
    """
    last = finish.max()
    mirrored = replace(
        shop, release=last - finish, free=0 * shop.free, lag=shop.lag.roll(1), windows=None, changeover=None
    )
    return last - decode(mirrored, eager_plan(plan.order.flip(1), plan.option)) - chosen(shop.minutes, plan.option)
