"""A tabu search for the makespan, after Mastrolilli and Gambardella (2000).

A step moves one critical operation to the gap, on any of its machines, where the longest path through it is shortest.
Heads and tails tell that with no retiming. Moves are [P, Q, L]: in each chain, Q pairs of a mover and a machine,
with the mover put after each of that machine's L places.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lns.heads import APART, Rows, Timed
from prolns.problem.plan import Plan, chosen, decode, eager_plan, objective_of
from prolns.problem.shops import Shops
from prolns.support.clock import Budget
from prolns.support.tensors import rows as rows_of

CHAINS, MOST_CHAINS, ROWS = 6, 16, 1200  # a small shop gets more chains, up to so many operations in all
MOVERS, PAIRS = 32, 64  # critical operations that a step looks at, and their options in all
TENURE = 1.1, 3.3  # times the root of N: steps for which an operation may not go back to a machine, or move on it again
THRIFT = 0.3  # what a move's added minutes count for, beside its longest path
NOISE = 0.4  # spread of a random favour, in typical operations
RENEW_EVERY = 500  # steps after which the worse half of the chains go back to the best schedule


def suits(shop: Shops) -> bool:
    return bool(shop.span_cost > 0) and shop.windows is None


def tabu_search(
    shop: Shops, starts: Plan, budget: Budget, seed: int, on_best: Callable[[float], bool] = lambda value: False
) -> Plan:
    """The best plan met, from the best of `starts`. `on_best` hears its makespan, and ends the search with True."""
    n_chains = max(CHAINS, min(MOST_CHAINS, ROWS // shop.n_operations))
    starts = starts.take(objective_of(shop, starts).argsort(stable=True).repeat(n_chains)[:n_chains])
    rows = Rows(shop, float((decode(shop, starts) + chosen(shop.minutes, starts.option)).max()))
    option = pad(starts.option, (0, shop.n_machines))  # [P, R]
    machine = chosen(rows.machine, option)
    sequence = (machine * APART + pad(starts.order.argsort(1) + 1, (0, shop.n_machines))).argsort(1)
    barred_until = option.new_zeros(n_chains, *rows.ticks.shape)  # [P, R, K] a step's number
    lately = machine.new_full((n_chains,), APART)  # each chain's least makespan since the last renewal
    rng, best_span, done = torch.Generator(shop.device).manual_seed(seed), APART, 0
    while True:
        timed = Timed(rows, option, sequence)
        span, chain = timed.span[:, 0].min(0)
        lately = torch.minimum(lately, timed.span[:, 0])
        if span < best_span:
            best_span, best, best_chain = int(span), timed, chain
            if on_best(best_span * rows.tick):
                break
        if budget.progress(done) >= 1:
            break
        done += 1
        option, sequence = _step(timed, barred_until, done, rng)
        if done % RENEW_EVERY == 0:
            worse = lately.argsort(stable=True)[n_chains // 2 :]
            option[worse], sequence[worse] = best.option[best_chain], best.sequence[best_chain]
            lately.fill_(APART)
    option, head = (table[best_chain, : shop.n_operations] for table in (best.option, best.head))
    return eager_plan(head.argsort(stable=True)[None], option[None])


class Figures(NamedTuple):
    """Of some rows, all in one shape."""

    row: Tensor
    place: Tensor
    ticks: Tensor
    head: Tensor
    end: Tensor
    tail: Tensor
    rest: Tensor  # the tail from its end on
    job_ready: Tensor  # when its job's last step lets it start
    job_tail: Tensor  # the longest path from its end on through its job's next step


def _step(timed: Timed, barred_until: Tensor, number: int, rng: torch.Generator) -> tuple[Tensor, Tensor]:
    """Each chain's options and sequence after its best move, even if that is for the worse."""
    rows, width = timed.rows, barred_until.shape[2]
    row, option, cost = _pairs(timed, barred_until, number, rng)  # [P, Q] each
    machine = rows.machine.take(option.add(row, alpha=width))
    lane, is_real = _lanes(timed, machine)  # [P, Q, L]
    previous, following, own, there = _figures(timed, *rows.neighbours[:, row, None], lane)
    is_own = lane == own.row
    path = _path_around(own, there, is_real & ~is_own, _changeovers(timed, own, there, is_real, machine[..., None]))

    # A mover may not go behind what could depend on its job's next step, nor before what its last could depend on.
    too_late = _may_lead_to(following, there) & (following.row != own.row) & rows.is_operation.take(lane)
    too_early = _may_lead_to(there, previous) & (previous.row != own.row)
    is_ruled_out = too_late | is_own | ~is_real | ((too_early | is_own) & is_real).roll(-1, 2)
    least, move = (path + cost[..., None]).masked_fill_(is_ruled_out, torch.inf).flatten(1).min(1, keepdim=True)

    can_move, pair = least < APART / 2, move // lane.shape[2]  # [P, 1]
    moved = row.gather(1, pair)
    old_option = timed.option.gather(1, moved)
    after = there.place.flatten(1).gather(1, move).where(can_move, timed.place.gather(1, moved))
    soonest, latest = (number + math.ceil(factor * rows.n_operations**0.5) for factor in TENURE)
    until = torch.randint(soonest, latest, moved.shape, generator=rng, device=moved.device)
    barred_until.flatten(1).scatter_(1, old_option.add(moved, alpha=width), until)
    options = timed.option.scatter(1, moved, option.gather(1, pair).where(can_move, old_option))
    return options, (2 * timed.place).scatter_(1, moved, 2 * after + 1).argsort(1)


def _pairs(timed: Timed, barred_until: Tensor, number: int, rng: torch.Generator) -> tuple[Tensor, Tensor, Tensor]:
    """Movers, their options, and what each pair costs. A barred move, or an idle one, is only the last resort."""
    rows, n, device = timed.rows, timed.rows.n_operations, timed.head.device
    draw = torch.rand(len(timed.head), n, generator=rng, device=device).add_(timed.is_critical[:, :n])
    draw, mover = draw.topk(min(MOVERS, n), sorted=False)  # [P, movers]
    ticks = rows_of(rows.ticks, mover).float()  # [P, movers, K]
    added = ticks - timed.ticks.gather(1, mover)[..., None]
    objections = (barred_until.gather(1, mover[..., None].expand_as(ticks)) > number) + 2 * (draw[..., None] < 1)
    cost = torch.empty_like(ticks).uniform_(0, NOISE * rows.typical_ticks, generator=rng)
    cost = cost.add_(objections * timed.span[..., None]).add_(added, alpha=THRIFT).flatten(1)
    cost, pair = cost.topk(min(PAIRS, cost.shape[1]), largest=False, sorted=False)
    cost += ticks.flatten(1).gather(1, pair)
    return mover.gather(1, pair // ticks.shape[2]), pair % ticks.shape[2], cost


def _lanes(timed: Timed, machine: Tensor) -> tuple[Tensor, Tensor]:
    """[P, Q, L] the rows on these machines from their openers on, and which are real. The last never is."""
    edges = pad(timed.place[:, timed.rows.n_operations :], (0, 1), value=timed.place.shape[1])  # the openers' places
    first, last = edges.gather(1, machine)[..., None], edges.gather(1, machine + 1)[..., None] - 1
    place = first + torch.arange(int((last - first).max()) + 2, device=machine.device)
    return timed.sequence.gather(1, place.minimum(last).flatten(1)).view_as(place), place <= last


def _figures(timed: Timed, *wanted: Tensor) -> list[Figures]:
    """For each of these [P, ...] tensors of rows."""
    rows = timed.rows
    job_ready = torch.where(rows.has_before, (timed.end + rows.lag).roll(1, 1), rows.release)
    job_tail = (timed.tail.roll(-1, 1) + rows.lag) * rows.has_after
    table = torch.stack([timed.place, timed.ticks, timed.head, timed.end, timed.tail, timed.rest, job_ready, job_tail])
    return [Figures(x, *table.gather(2, x.flatten(1).expand(len(table), -1, -1)).view(-1, *x.shape)) for x in wanted]


def _may_lead_to(first: Figures, second: Figures) -> Tensor:
    """Whether they are the same, or their heads and tails leave room for a path from one to the other."""
    return ((first.end <= second.head) & (first.rest >= second.tail)) | (first.row == second.row)


def _changeovers(
    timed: Timed, own: Figures, there: Figures, is_real: Tensor, machine: Tensor
) -> tuple[Tensor, ...] | None:
    """[P, Q, L] ticks: before each place once the mover is gone, into the mover after it, and out of it to the next."""
    rows = timed.rows
    if rows.changeover is None:
        return None
    set_up = timed.set_up.gather(1, there.place.flatten(1)).view_as(there.row)
    family, own_family = rows.family.take(there.row) * is_real, rows.family.take(own.row)
    earlier = set_up.roll(1, 2).where(there.place != own.place + 1, set_up.roll(2, 2))
    before = rows.changeover_ticks(machine, earlier, family) * rows.is_operation.take(there.row)
    out = rows.changeover_ticks(machine, own_family, family.roll(-1, 2))
    return before, rows.changeover_ticks(machine, set_up, own_family), out


def _path_around(own: Figures, there: Figures, stays: Tensor, changeovers: tuple[Tensor, ...] | None) -> Tensor:
    """The longest path up to the mover and on from it. Its machine is retimed without it; the jobs' times stand."""
    stays = stays.long()
    ticks = there.ticks * stays
    work = (ticks + changeovers[0] * stays if changeovers else ticks).cumsum(2)  # up to each one's end
    ends = ticks.addcmul(there.job_ready, stays).sub_(work).cummax(2).values.add_(work)
    work -= ticks  # up to its start
    tails = ticks.addcmul(there.job_tail, stays).add_(work).flip(2).cummax(2).values.flip(2).sub_(work)
    next_tails = tails.roll(-1, 2)
    if changeovers:
        ends, next_tails = ends.add_(changeovers[1]), next_tails.add_(changeovers[2])
    return ends.maximum(own.job_ready).add_(next_tails.maximum(own.job_tail))
