"""The Lagrangian heuristic: feasible schedules from the multipliers. It is most of the solver's strength.

At the best multipliers each job wavers between several solutions of its subproblem, and those collide. Here each job
also pays a congestion penalty for the buckets that other jobs have used lately, and none for its own, as in negotiated
congestion routing (PathFinder; McMurchie and Ebeling, 1995). As the penalty rises, the jobs keep out of each other's
way, while the multipliers keep the clean and fast machines for those that need them most. Dispatching the operations
in the order of their starts then removes what little overlap is left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import torch
from torch import Tensor

from prolns.lagrangian.buckets import forbidding_cost
from prolns.lagrangian.changeovers import changeover_charges
from prolns.lagrangian.subgradient import BucketCount, Multipliers
from prolns.lagrangian.subproblems import JobSubproblems, Paths
from prolns.problem.congestion import shortlist, width_needed
from prolns.problem.dispatch import reorder
from prolns.problem.plan import Plan, chosen, join, objective_of, plan_from_times
from prolns.problem.shops import Shops
from prolns.support.clock import Limit, never
from prolns.support.settings import Amount, Count, Settings, Share
from prolns.support.tensors import one_of_each, rand, randn, seeded, stable_order

WIDTH = 6  # options of an operation in view
MARGIN = 4  # typical operations by which a job may move, each way
PHASES = 2  # times that the options and the windows are chosen
FORGETTING = 0.14  # weight of the latest solution in the memory of who used what
PRICE_STEP = 0.25  # in penalties
FIRST_PENALTY, LEAST_PENALTY, MOST_PENALTY = 0.15, 0.02, 5.0  # in typical costs of a minute
FIRST_OVERLAP = 0.12  # the penalty is steered so that the share of overlapping work falls from this
BESIDE_DOWNTIME = 0.09, -0.01  # its first and last value where there is downtime
STEERING = 0.015  # the penalty's greatest relative change in one iteration
FULL_STEERING = 0.02  # it is reached where the overlap is so far off
NOISE = 0.02  # on each option's cost, in typical costs, so that copies and seeds differ
PRICE_NOISE = 0.1  # the same on the first prices, as a share of them
CHANGEOVER_PENALTY = 0.3  # a changeover's minutes cost their price, and this share of the penalty
REPAIR_SHARE = 0.25  # share of the time at the end, where there is downtime; else a little overlap does no harm
MOVERS, KEPT_PRICE = 0.2, 0.5  # share of the jobs that may move in an iteration of it, and of the prices that count
LAST_REPAIR_PENALTY = 15.0  # the first is 1
FIRST_DISPATCH = 0.4  # share of the time before which jobs overlap too much to be worth a dispatch
DISPATCHED = 24  # of the waiting plans, where there is downtime and each takes longer
PLANNED_WEIGHT = 0.05  # of an operation's planned start in that dispatch, against the start that it can have
DECODE_AT = 150_000  # operations in waiting plans


@dataclass(frozen=True)
class HeuristicParameters(Settings):
    buckets: BucketCount = 200
    """The time buckets in a job's window that leave time for the passes that this kind of shop needs."""
    most_buckets: BucketCount = 200
    """With more, too few passes would fit. If so many are still too long, the heuristic is left out."""
    least_per_operation: Count = 3
    """The fewest buckets in a typical operation."""
    most_per_operation: Count = 16
    """The most."""
    copies: Count = 16
    """The most independent runs that go side by side on a core. A small shop leaves a tensor call room for many."""
    buckets_in_copies: BucketCount = 200
    """The buckets of all copies together, at most."""
    weight_noise: Amount = 0.0
    """The deviation of a random factor on each job's weight in the first half, which sends the copies apart."""
    last_overlap: Share = 0.01
    """The share of the work that still overlaps at the end. A tight shop freezes early if this is low."""


def lagrangian_heuristic(
    shop: Shops,
    multipliers: Multipliers,
    bucket: float,
    copies: int,
    parameters: HeuristicParameters,
    limit: Limit,
    seed: int,
    on_best: Callable[[float], bool] = lambda objective: False,
    minutes: Tensor | None = None,
) -> Plan | None:
    """Return the best plan of each of `copies` runs. `on_best` hears the objective, and ends the work with True.

    `minutes` are the true processing times, if the shop's are only for steering.
    """
    rng = seeded(seed, shop.device)
    state = _Heuristic(shop, multipliers, bucket, copies, parameters, rng)
    shop = shop if minutes is None else replace(shop, minutes=minutes)
    waiting: list[tuple[Tensor, ...]] = []  # starts and options, to be made plans in one batch
    best = None
    for done in count():
        progress = limit.progress(done)
        finished = progress >= 1
        if not finished:
            state.step(progress)
            if progress <= FIRST_DISPATCH:
                waiting.clear()
            waiting.append((state.start, state.option))
        if waiting and (finished or len(waiting) * copies * shop.n_operations > DECODE_AT):
            some = waiting[:: -max(1, len(waiting) * copies // DISPATCHED)] if shop.windows else waiting
            start, option = (torch.stack(x).view(-1, shop.n_operations) for x in zip(*some, strict=True))
            plans = _feasible_plans(shop, start, option)
            plans = join([plans, best]) if best else plans
            values, rows = objective_of(shop, plans).view(-1, copies).min(0)
            best = plans.take(rows * copies + shop.arange(copies))
            waiting = []
            finished |= on_best(float(values.min()))
        if finished:
            break
    return best


def _feasible_plans(shop: Shops, start: Tensor, option: Tensor) -> Plan:
    """Return feasible plans near the subproblems' solutions, which may overlap. `start` and `option` are [B, N].

    They keep the order of the starts, but an operation that has missed its window must not hold up the others.
    """
    hold = start if shop.intensity else None
    if shop.windows is None:
        plans = plan_from_times(shop, start + chosen(shop.minutes, option) / 2, option)
        return plans if hold is None else plans._replace(hold=hold.double())

    def priority(operation: Tensor, possible_start: Tensor, end: Tensor) -> Tensor:
        planned = start.gather(1, operation)
        return torch.maximum(possible_start, planned).lerp(planned, PLANNED_WEIGHT)

    return reorder(shop, option, stable_order(start[0, shop.first]), priority, never, hold)


def window_minutes(shop: Shops, start: Tensor) -> float:
    """Return the length of a window that holds any job from its first start to its last, with room to move."""
    return float((start[shop.last] - start[shop.first]).max() + 2 * MARGIN * shop.typical_minutes)


class _Heuristic:
    """The multipliers, the penalties and each job's latest solution."""

    def __init__(
        self,
        shop: Shops,
        multipliers: Multipliers,
        bucket: float,
        copies: int,
        parameters: HeuristicParameters,
        rng: torch.Generator,
    ):
        self.shop = shop = shop[None][shop.job.new_zeros(copies)].as_one_shop()  # the copies, side by side
        self.bucket = bucket
        self.parameters = parameters
        self.rng = rng
        self.price = multipliers.on_buckets(bucket, math.ceil(multipliers.horizon / bucket)).repeat(copies, 1)  # [M, T]
        self.price *= 1 + PRICE_NOISE * (2 * rand(rng, self.price.shape) - 1)
        self.start = multipliers.start.repeat(copies)  # [N] minutes
        self.option = torch.zeros_like(shop.job)  # [N]
        self.unit = bucket * float(shop.typical_cost / shop.typical_minutes)
        self.penalty = FIRST_PENALTY
        self.phase = -1
        self.found: Paths | None = None

    def step(self, progress: float) -> None:
        """Make one pass over the jobs. Beside downtime, the last passes repair."""
        has_downtime = self.shop.windows is not None
        until_repair = 1 - REPAIR_SHARE if has_downtime else 1.0
        if progress >= until_repair and self.found:
            return self._repair(self.found, (progress - until_repair) / REPAIR_SHARE)
        phase = int(progress / until_repair * PHASES)
        if phase > self.phase:
            self.phase = phase
            self._choose_windows(self.parameters.weight_noise if phase == 0 else 0.0)
        first, last = BESIDE_DOWNTIME if has_downtime else (FIRST_OVERLAP, self.parameters.last_overlap)
        self._iterate(first + (last - first) * progress / until_repair)

    def _choose_windows(self, weight_noise: float) -> None:
        """Choose each operation's options and each job's window around where it now runs."""
        shop = self.shop
        bucket = self.bucket
        n_buckets = self.price.shape[1]
        cost = Multipliers(self.price, bucket, self.start).option_costs(shop, self.start)
        n_options = int(width_needed(shop, cost, WIDTH))
        self.kept = shortlist(shop, cost.scatter(1, self.option[:, None], -1e30) if self.found else cost, n_options)
        jitter = randn(self.rng, shop.n_jobs)
        shop = replace(shop, weight=shop.weight * (weight_noise * jitter).exp())
        short = shop.keep(self.kept)
        width = min(n_buckets, math.ceil(window_minutes(shop, self.start) / bucket))
        centre = (self.start[shop.first] + self.start[shop.last]) / (2 * bucket)
        opens = (centre - width / 2).long().clamp(0, n_buckets - width)  # [J]
        subproblems = JobSubproblems(short, bucket, n_buckets, exact=False, window=(opens, width))

        draw = rand(self.rng, *subproblems.length.shape, 1)
        noise = NOISE * shop.typical_cost * draw
        self.base = subproblems.cost + noise + forbidding_cost(shop) * ~short.allowed[subproblems.operation, :, None]
        self.cost = self.base.expand(-1, -1, width).clone()  # [N, K, W] less the penalty on its own recent buckets
        self.congestion = torch.zeros_like(self.price)  # [M, T] the penalty on everybody's
        self.subproblems = subproblems
        longest = min(width, int((subproblems.length if subproblems.lengths is None else subproblems.lengths).max()))
        self.near = torch.arange(-longest, longest + 1, device=shop.device)  # shifts at which one overlaps itself
        self.first_option = short.n_options * shop.operation_numbers  # in [N * K]
        if self.found:  # each operation's present option now comes first
            self._remember(self.found._replace(option=torch.zeros_like(self.option)), weight=1.0)

    def _iterate(self, wanted_overlap: float) -> None:
        """Solve all subproblems, take a subgradient step, and steer the penalty towards the wanted overlap."""
        found = self.subproblems.solve((self.price + self.congestion).clamp_(min=0), self.cost)
        excess = found.use - 1
        self.price.add_(excess, alpha=PRICE_STEP * self.penalty * self.unit).clamp_(min=0)
        overlap = float(excess.clamp_(min=0).sum() / found.use.sum().clamp(min=1))
        change = STEERING * max(-1.0, min(1.0, (overlap - wanted_overlap) / FULL_STEERING))
        self.penalty = min(MOST_PENALTY, max(LEAST_PENALTY, self.penalty * math.exp(change)))
        self._remember(found, FORGETTING)
        self._adopt(found)

    def _repair(self, old: Paths, progress: float) -> None:
        """Let a few jobs at a time give way to where the others are now, under a penalty that rises until none overlap.

        Beside downtime, the least overlap can push an operation out of its window and into the next day.
        """
        subproblems = self.subproblems
        self.penalty = LAST_REPAIR_PENALTY**progress
        self._remember(old, weight=1.0)
        new = subproblems.solve(torch.add(KEPT_PRICE * self.price, old.use, alpha=self.penalty * self.unit), self.cost)
        moves = rand(self.rng, self.shop.n_jobs) < MOVERS
        moves = moves.take(self.shop.job.take(subproblems.operation))
        start = new.start.where(moves, old.start)
        option = new.option.where(moves, old.option)
        self._adopt(Paths(new.value, start, option, subproblems.use_of(start, option, self.price)))

    def _adopt(self, found: Paths) -> None:
        self.found = found
        self.start = self.bucket * found.start.take(self.subproblems.row)
        self.option = one_of_each(self.kept, found.option.take(self.subproblems.row))

    def _remember(self, found: Paths, weight: float) -> None:
        """Add a solution to the penalties, and refund each operation what it would pay for overlapping itself."""
        subproblems = self.subproblems
        penalty = self.penalty * self.unit
        taken = self.first_option + found.option
        self.congestion.lerp_(penalty * (found.use - 1), weight)
        start = (found.start - subproblems.opens)[:, None]
        length = subproblems.length_at(found.start, found.option)[:, None]
        bucket = start + self.near
        inside = bucket.clamp(0, subproblems.width - 1)
        if subproblems.lengths is None:
            overlap = (length - self.near.abs()).clamp_(min=0)
        else:  # with pauses, the new length is not the old
            end = bucket + subproblems.lengths.take(inside + (taken * subproblems.width)[:, None])
            overlap = (end.minimum(start + length) - bucket.maximum(start)).clamp_(min=0)
        refund = overlap * (bucket == inside) * (-weight * penalty)
        place = ((taken + 1) * subproblems.width - 1)[:, None] - inside  # costs run from the last bucket to the first
        self.cost.lerp_(self.base, weight).view(-1).scatter_add_(0, place.view(-1), refund.view(-1))
        if self.shop.changeover is not None:
            worth = (self.price + CHANGEOVER_PENALTY * penalty) / self.bucket  # of a machine's minute
            self.cost.add_(changeover_charges(self.shop, subproblems, found, worth).flip(2), alpha=weight)
