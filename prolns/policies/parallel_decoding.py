"""Parallel decoding of a large shop, for which one pass of the network for each operation would take too long.

The jobs stand in a queue, and the policy sees the first of them as a subshop of their own (a rolling horizon).
Each pass of the network places a wave of operations, at most one on each machine (parallel schedule generation).
"""

from dataclasses import replace

import torch
from torch import Tensor

from prolns.lagrangian.subgradient import Multipliers
from prolns.policies.features.static import ROUNDS
from prolns.problem.congestion import congested_costs, machine_loads
from prolns.problem.plan import Plan, eager_plan
from prolns.problem.shops import Shops
from prolns.rl.env import Placement, State, apply_moves, initial_state, time_moves
from prolns.rl.policy import Policy, illegal_move
from prolns.rl.ppo import masked_log_probs, refuse_nan, sample
from prolns.support.clock import Stop
from prolns.support.tensors import above_least, stable_order

MOST_ONE_BY_ONE = 2000  # operations of a shop that gets a pass for each
STRIDE = 0.3  # share of the operations in view that are placed before the next jobs come into view
JOBS_IN_VIEW = 2  # at least, for each machine
JOBS_IN_VIEW_FOR_MAKESPAN = 8
MOST_PAIRS = 400_000  # of jobs and machines in view
REACH = 0.5  # typical operations past a wave's first end in which its other moves may start
MATCHING_ROUNDS = 3  # in which a wave matches jobs to machines
PRICE_SHARE = 0.4  # of what the prices charge for an option; the policy also sees the jobs in view compete for it

# Where due dates can just be met, the jobs in view seem to have time that those behind them need. The policy alone then
# ends at twice the rule's objective, so there each typical operation of a job's slack lowers its logits.
ON_TIME = 5.0  # due dates count as met if no job need be later than so many typical operations
SLACK_PENALTY = 40.0  # logits
MOST_SLACK = 3  # typical operations
WORK_SHARE = 0.7  # of a job's work left, which counts against its due date


def needs_parallel_decoding(policy: Policy | type[Policy], shop: Shops) -> bool:
    return policy.view is not None and (shop.n_jobs > policy.view or shop.n_operations > MOST_ONE_BY_ONE)


@torch.no_grad()
def decode_in_parallel(
    policy: Policy, shop: Shops, prices: Multipliers | None, generator: torch.Generator | None, stop: Stop
) -> Plan:
    """Return one plan, unfinished if `stop` came true first. It is greedy unless there is a `generator`.

    `prices` tell the policy of the jobs that it cannot see.
    """
    queue, is_late, can_be_on_time = _queue(shop, prices)
    for_each_machine = JOBS_IN_VIEW_FOR_MAKESPAN if shop.for_makespan else JOBS_IN_VIEW
    wanted = min(for_each_machine * shop.n_machines, MOST_PAIRS // shop.n_machines)
    view = max(policy.view or shop.n_jobs, wanted)
    if prices:  # a minute of a machine that is scarce costs as its carbon does
        charge = prices.option_costs(shop, prices.start) - shop.cost - shop.delay_cost * shop.minutes
        shop = replace(shop, cost=shop.cost + PRICE_SHARE * above_least(charge))

    order = [queue[:0]]
    option = torch.zeros_like(shop.job)
    while len(queue) and not stop():
        jobs, behind = queue[:view], queue[view:]
        subshop, rows = shop.part(jobs)
        # A delay is passed on to the late jobs that wait.
        congestion = 1 + is_late[behind].sum(dtype=shop.dtype) / (2 * view)
        subshop = replace(subshop, late_cost=subshop.late_cost * congestion)
        count = max(1, int(STRIDE * len(rows))) if len(behind) else len(rows)
        placed, state = _play(policy, subshop, count, SLACK_PENALTY * can_be_on_time, generator, stop)
        order.append(rows[placed])
        option[rows] = state.option[0]

        # What is left of the shop begins where the subshop has ended.
        first = shop.first.index_add(0, jobs, state.next_operation[0] - subshop.first)
        release = shop.release.index_copy(0, jobs, state.job_ready[0])
        shop = replace(shop, first=first, release=release, free=state.machine_ready[0], set_up=state.set_up[0])
        queue = torch.cat([jobs[state.open[0]], behind])
    return eager_plan(torch.cat(order)[None], option[None])


def _play(
    policy: Policy, subshop: Shops, count: int, slack_penalty: float, generator: torch.Generator | None, stop: Stop
) -> tuple[Tensor, State]:
    """Place at least `count` operations. Return them in order, and the state after them."""
    shops = subshop[None]
    tables = policy.prepare_subshop(shops)
    latest = (subshop.due[subshop.job] - WORK_SHARE * shops.work_left) / subshop.typical_minutes
    reach = REACH * subshop.typical_minutes
    state = initial_state(shops, subshop.job.new_zeros(1))
    placed = subshop.job[:0]
    while len(placed) < count and not stop():
        features, job, machine, mask = policy.observe(state, tables)
        slack = state.of_ready(latest).where(state.open, torch.inf)  # [1, J]
        slack = (slack - slack.min()).clamp(max=MOST_SLACK).take(job.clamp(0, subshop.n_jobs - 1))  # [1, A]
        score = masked_log_probs(policy.logits(features) - slack_penalty * slack, mask)[0]  # [A]
        refuse_nan(policy, score)
        best = sample(score, generator) if generator else score.argmax()
        offered = score.index_fill(0, best, 1).argsort(descending=True, stable=True)[: max(1, int(mask.sum()))]
        moves = time_moves(state, job[:, offered], machine[:, offered])
        if not moves.legal.all():
            raise illegal_move(policy)
        wave = _wave(moves, subshop, reach)
        state = apply_moves(state, Placement(*(x[wave][None] for x in moves)))
        placed = torch.cat([placed, moves.operation[wave]])
    return placed, state


def _wave(moves: Placement, subshop: Shops, reach: Tensor) -> Tensor:
    """Mark each job's best move (of [1, A], best first), if it starts soon and none on its machine is better.

    A better move does not count if its job is placed elsewhere, so each round of this clears the way for more.
    """
    last = moves.job.numel()
    rank = subshop.arange(last)[None]

    def best_of(owner: Tensor, among: Tensor) -> Tensor:
        """Return for each move the best rank `among` those of the same job, or of the same machine."""
        best = rank.new_full((1, max(subshop.n_jobs, subshop.n_machines)), last)
        return best.scatter_reduce(1, owner, rank.where(among, last), "amin").take(owner)

    competes = moves.legal
    is_jobs_best = best_of(moves.job, competes) == rank
    for _ in range(MATCHING_ROUNDS):
        placed = is_jobs_best & (best_of(moves.machine, competes) == rank)
        competes = competes & (placed | (best_of(moves.job, placed) == last))
    return placed & ((moves.start <= moves.end[placed].min() + reach) | (rank == 0))


def _queue(shop: Shops, prices: Multipliers | None) -> tuple[Tensor, Tensor, bool]:
    """Return the queue ([J]), which jobs will be late ([J]), and whether due dates can be met.

    A job's turn is its start at the prices, or its latest start if that is later. For the makespan, the longest job
    goes first.
    """
    minutes = congested_costs(shop[None], ROUNDS)[1][0] * shop.minutes  # [N, K]
    load = machine_loads(shop, minutes)
    reached = shop.job_numbers * (load.max() / shop.n_jobs)  # when each place starts
    start_by = shop.near_due - shop.work  # to be on time
    latest = torch.maximum(start_by, shop.release)
    turn = shop.release - shop.work if shop.for_makespan else latest
    if prices:
        turn = turn.maximum(prices.start[shop.first])
    overdue = (reached - start_by.sort().values).max()
    queue = stable_order(turn)
    is_late = reached[queue.argsort()] >= latest
    return queue, is_late, bool(not shop.for_makespan and overdue < ON_TIME * shop.typical_minutes)
