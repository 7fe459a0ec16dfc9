"""Build whole schedules with a trained policy. With a `view`, that takes time linear in the operations."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from prolns.problem.congestion import congested_costs
from prolns.problem.plan import Plan, eager_plan
from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state, reset_where
from prolns.rl.policy import Policy
from prolns.rl.ppo import masked_log_probs, sample, tamed

STRIDE = 0.3  # share of the operations in view that are placed before the next jobs come into view

Stop = Callable[[], bool]


@torch.no_grad()
def construct(
    policy: Policy, shop: Shops, samples: int = 1, generator: torch.Generator | None = None, stop: Stop = lambda: False
) -> Plan:
    """`samples` plans of one shop, unfinished if `stop` came true first. The first is greedy; the rest are drawn."""
    if policy.view is None or shop.n_jobs <= policy.view:
        operation, option, _ = _play(policy, shop, shop.n_operations, range(samples), generator, stop)
    else:
        passes = [_play_in_pieces(policy, shop, 0, generator, stop)]
        while len(passes) < samples and not stop():
            passes.append(_play_in_pieces(policy, shop, len(passes), generator, stop))
        passes = [one for one in passes if one[0].shape == passes[0][0].shape]
        operation, option = map(torch.cat, zip(*passes, strict=True))
    return eager_plan(operation, option.new_zeros(len(option), shop.n_operations).scatter_(1, operation, option))


def _play(
    policy: Policy, shop: Shops, n_steps: int, samples: range, generator: torch.Generator | None, stop: Stop
) -> tuple[Tensor, Tensor, State]:
    """The operation and option of each step ([B, steps] each), and the state after them. Sample 0 is greedy."""
    shops = shop[None]
    tables = policy.prepare(shops)
    state = initial_state(shops, torch.zeros(len(samples), dtype=torch.long, device=shop.device))
    moves = state.shop.new_empty(2, len(samples), n_steps)
    drawn = int(0 in samples)  # the first row that is
    for t in range(n_steps):
        if stop():
            moves = moves[..., :t]
            break
        seen = policy.observe(state, tables)
        log_probs = masked_log_probs(tamed(policy.logits(seen.features)), seen.mask)
        action = log_probs.argmax(1)
        if len(samples) > drawn:
            action[drawn:] = sample(log_probs[drawn:], generator)
        state, step = advance(state, *seen.move(action))
        moves[..., t] = torch.stack([step.operation, step.option])
    return moves[0], moves[1], state


def _play_in_pieces(
    policy: Policy, shop: Shops, number: int, generator: torch.Generator | None, stop: Stop
) -> tuple[Tensor, Tensor]:
    """One pass over a shop of many jobs. The policy sees the next jobs of a queue as a shop of their own."""
    (queue, behind), view = _queue(shop), policy.view or shop.n_jobs
    jobs, admitted = queue[:view], view
    next_operation, shop = shop.first.clone(), replace(shop, release=shop.release.clone())
    operations, options = [queue.new_empty(1, 0)], [queue.new_empty(1, 0)]
    while len(jobs) and not stop():
        piece, rows = shop.piece(jobs, next_operation[jobs], shop.stop[jobs])
        crowd = 1 + behind[min(admitted, shop.n_jobs)] / (2 * view)  # a delay is passed on to the jobs that wait
        piece = replace(piece, late_cost=piece.late_cost * crowd)
        n_steps = len(rows) if admitted >= shop.n_jobs else max(1, int(STRIDE * len(rows)))
        operation, option, state = _play(policy, piece, n_steps, range(number, number + 1), generator, stop)
        operations.append(rows[operation])
        options.append(option)

        next_operation[jobs] += state.next_operation[0] - piece.first
        shop.release[jobs] = state.job_ready[0]
        shop = replace(shop, free=state.machine_ready[0])
        staying = jobs[state.open[0]]
        jobs = torch.cat([staying, queue[admitted : admitted + view - len(staying)]])
        admitted += view - len(staying)
    return torch.cat(operations, 1), torch.cat(options, 1)


def _queue(shop: Shops) -> tuple[Tensor, Tensor]:
    """[J] the order in which jobs come into view, and [J + 1] how many from each place on will be late.

    Of jobs that will be late anyway, the one that takes least from the busy machines goes first.
    """
    share = congested_costs(shop[None], rounds=24)[1][0]
    minutes = share * shop.minutes  # [N, K]
    load = torch.zeros_like(shop.free).index_add_(0, shop.machine.flatten(), minutes.flatten())
    taken = (minutes * shop.of_options((load / load.max().clamp(min=1e-20)) ** 3)).sum(1)
    burden = torch.zeros_like(shop.due).index_add_(0, shop.job, taken) / shop.relative_weight
    turn = burden.argsort(stable=True).argsort() * (load.max() / shop.n_jobs)  # when it would start in that order
    latest = shop.near_due - shop.work
    queue = torch.maximum(torch.maximum(turn, latest), shop.release).argsort(stable=True)
    reached = torch.arange(shop.n_jobs, device=shop.device) * (load.max() / shop.n_jobs)
    late = reached >= torch.maximum(latest, shop.release)[queue]
    return queue, torch.nn.functional.pad(late.flip(0).cumsum(0).flip(0), (0, 1)).to(shop.due.dtype)


@torch.no_grad()
def greedy_objectives(policy: Policy, shops: Shops) -> Tensor:
    """[S] the objective of one greedy pass over each shop, all in one batch."""
    tables = policy.prepare(shops)
    index = torch.arange(len(shops.due), device=shops.device)
    state, size, total = initial_state(shops, index), shops.size, torch.zeros_like(shops.late_cost)
    for t in range(shops.n_operations):
        seen = policy.observe(state, tables)
        action = masked_log_probs(tamed(policy.logits(seen.features)), seen.mask).argmax(1)
        state, step = advance(state, *seen.move(action))
        state = reset_where(state, step.done, index)  # a small shop plays on, uncounted
        total -= step.reward * (t < size)
    return total
