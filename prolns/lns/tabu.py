"""A tabu search for the makespan, after Mastrolilli and Gambardella (2000).

A step moves one critical operation to the gap, on any of its machines, where the longest path through it is shortest.
Heads and tails tell that without timing the schedule again. Moves are [P, Q, L]: in each of P chains, Q pairs of an
operation and a machine, with the operation put after each of that machine's L positions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import pad

from prolns.lns.disjunctive_graph import APART, LongestPaths, Nodes
from prolns.problem.plan import Plan, chosen, decode, eager_plan, objective_of
from prolns.problem.shops import Shops
from prolns.support.clock import Limit
from prolns.support.settings import Amount, Count, Settings
from prolns.support.tensors import in_rows, rand, rows, seeded, stable_order

MOVERS, PAIRS = 32, 64  # critical operations that a step looks at, and their options in all


@dataclass(frozen=True)
class TabuParameters(Settings):
    chains: Annotated[Count, Field(le=256)] = 6
    """Searches that run side by side on a core."""
    tenure: Amount = 1.1
    """A move may not be undone for one to three times so many steps, times the root of the operations."""
    workload_weight: Amount = 0.3
    """What the minutes that a move adds count for, beside its longest path."""
    noise: Amount = 0.4
    """The range of a random cost on each move, in typical operations."""
    restart_every: Count = 500
    """Steps after which the worse half of the chains go back to the best schedule."""


def tabu_search(
    shop: Shops,
    starts: Plan,
    parameters: TabuParameters,
    limit: Limit,
    seed: int,
    on_best: Callable[[float], bool] = lambda value: False,
) -> Plan:
    """Return the best plan met. The shop has no downtime. `on_best` hears makespans, and ends the search with True."""
    n_chains = parameters.chains
    starts = starts.take(stable_order(objective_of(shop, starts)).repeat(n_chains)[:n_chains])
    nodes = Nodes(shop, float((decode(shop, starts) + chosen(shop.minutes, starts.option)).max()))
    option, sequence = nodes.in_sequence(starts)  # [P, R]
    tabu_until = option.new_zeros(n_chains, *nodes.ticks.shape)  # [P, R, K] a step's number
    rng = seeded(seed, shop.device)
    best = paths = LongestPaths(nodes, option, sequence)  # `best` is the step at which a chain did best
    recent_best = paths.span  # each chain's least makespan since the last restart
    done = 0
    is_solved = on_best(best.makespan)
    while not is_solved and limit.progress(done) < 1:
        done += 1
        option, sequence = _step(paths, tabu_until, done, parameters, rng)
        if done % parameters.restart_every == 0:
            worse = stable_order(recent_best)[n_chains // 2 :]
            option[worse] = best.option[best.leader]
            sequence[worse] = best.sequence[best.leader]
            recent_best = recent_best + APART
        paths = LongestPaths(nodes, option, sequence)
        recent_best = recent_best.minimum(paths.span)
        if paths.makespan < best.makespan:
            best = paths
            is_solved = on_best(best.makespan)
    option, head = (table[best.leader, : shop.n_operations] for table in (best.option, best.head))
    return eager_plan(stable_order(head), option)


def _step(
    paths: LongestPaths, tabu_until: Tensor, number: int, parameters: TabuParameters, rng: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Return each chain's options and sequence after its best move, even if that is for the worse."""
    nodes = paths.nodes
    node, option, cost = _pairs(paths, tabu_until > number, parameters, rng)  # [P, Q] each
    path, position = _paths_after_moves(paths, node[..., None], nodes.machine[node, option, None])
    least, move = (path + cost[..., None]).flatten(1).min(1, keepdim=True)

    can_move = least < APART / 2  # [P, 1]
    pair = move // path.shape[2]
    moved = node.gather(1, pair)
    old_option = paths.option.gather(1, moved)
    after = in_rows(position.flatten(1), move).where(can_move, in_rows(paths.position, moved))
    soonest, latest = (number + math.ceil(k * parameters.tenure * nodes.n_operations**0.5) for k in (1, 3))
    until = torch.empty_like(moved).random_(soonest, max(latest, soonest + 1), generator=rng)
    tabu_until.flatten(1).scatter_(1, old_option.add(moved, alpha=tabu_until.shape[2]), until)
    options = paths.option.scatter(1, moved, option.gather(1, pair).where(can_move, old_option))
    return options, (2 * paths.position).scatter_(1, moved, 2 * after + 1).argsort(1)


def _pairs(
    paths: LongestPaths, is_tabu: Tensor, parameters: TabuParameters, rng: torch.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    """Return operations to move, their options, and each pair's cost. A tabu or uncritical move is the last resort."""
    nodes = paths.nodes
    is_critical = paths.is_critical[:, : nodes.n_operations]
    draw = rand(rng, is_critical.shape).add_(is_critical)
    draw, mover = draw.topk(min(MOVERS, nodes.n_operations), sorted=False)  # [P, movers]
    ticks = rows(nodes.ticks, mover).float()  # [P, movers, K]
    added = ticks - paths.ticks.gather(1, mover)[..., None]
    objections = is_tabu.gather(1, mover[..., None].expand_as(ticks)) + 2 * (draw[..., None] < 1)
    cost = torch.empty_like(ticks).uniform_(0, parameters.noise * nodes.typical_ticks, generator=rng)
    cost = cost.add_(objections * paths.span[:, None, None]).add_(added, alpha=parameters.workload_weight).flatten(1)
    cost, pair = cost.topk(min(PAIRS, cost.shape[1]), largest=False, sorted=False)
    return mover.gather(1, pair // ticks.shape[2]), pair % ticks.shape[2], cost + in_rows(ticks.flatten(1), pair)


def _paths_after_moves(paths: LongestPaths, mover: Tensor, machine: Tensor) -> tuple[Tensor, Tensor]:
    """Put each mover after each position of its machine (both [P, Q, 1]), and time only that machine again.

    Return the longest path to the mover and on from it, which is infinite if it may not go there, and the positions.
    """
    nodes = paths.nodes
    edges = pad(paths.position[:, nodes.n_operations :], (0, 1), value=len(nodes.number))  # where the sources stand
    first, stop = in_rows(edges, machine), in_rows(edges, machine + 1)
    position = first + torch.arange(int((stop - first).max()) + 1, device=machine.device)
    is_real = position < stop  # the last one never is
    position = position.minimum(stop - 1)
    there = in_rows(paths.sequence, position)
    is_operation = nodes.is_operation.take(there)
    stays = is_real & (there != mover)

    # When its job's last step lets each node start, and the longest path from its end on through its job's next step.
    end = paths.head + paths.ticks
    job_ready = (end + nodes.lag).roll(1, 1).where(nodes.has_before, nodes.release)
    job_tail = (paths.tail.roll(-1, 1) + nodes.lag) * nodes.has_after

    work = ticks = in_rows(paths.ticks, there) * stays
    into = out_of = work.new_zeros(())  # the mover's changeovers
    if (changeover := nodes.changeover) is not None:  # [M, to, from]
        set_up = in_rows(paths.set_up, position)
        earlier = set_up.roll(1, 2).where(stays.roll(1, 2), set_up.roll(2, 2))
        family = nodes.family.take(there) * is_real
        work = ticks + changeover[machine, family, earlier] * (stays & is_operation)
        into = changeover[machine, nodes.family.take(mover), set_up]
        out_of = changeover[machine, family.roll(-1, 2), nodes.family.take(mover)]
    work = work.cumsum(2)  # up to each one's end
    ends = ticks.addcmul(in_rows(job_ready, there), stays).sub_(work).cummax(2).values.add_(work)
    work -= ticks  # up to its start
    tails = ticks.addcmul(in_rows(job_tail, there), stays).add_(work).flip(2).cummax(2).values.flip(2).sub_(work)
    to_mover = (ends + into).maximum(in_rows(job_ready, mover))
    path = to_mover + (tails.roll(-1, 2) + out_of).maximum(in_rows(job_tail, mover))

    # A mover may not go behind what could depend on its job's next step, nor before what its last could depend on.
    rest = paths.tail - paths.ticks

    def may_lead_to(one: Tensor, other: Tensor) -> Tensor:
        has_room = in_rows(end, one) <= in_rows(paths.head, other)
        has_room &= in_rows(rest, one) >= in_rows(paths.tail, other)
        return has_room | (one == other)

    has_before, has_after = nodes.has_before.take(mover), nodes.has_after.take(mover)
    too_late = may_lead_to(mover + has_after, there) & has_after & is_operation
    too_early = may_lead_to(there, mover - 1 * has_before) & has_before
    is_ruled_out = too_late | ~stays | ((too_early | ~stays) & is_real).roll(-1, 2)
    return path.float().masked_fill_(is_ruled_out, torch.inf), position
