"""A tabu search for the makespan, after Mastrolilli and Gambardella (2000).

A step moves one critical operation to the gap, on any of its machines, where the longest path through it is shortest.
Heads and tails tell that without timing the schedule again. Moves are [P, Q, L]: in each of P chains, Q pairs of an
operation and a machine, with the operation put after each of that machine's L positions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import pad

from prolns.lns.disjunctive_graph import APART, LongestPaths, Nodes
from prolns.problem.plan import Plan, chosen, decode, eager_plan, objective_of
from prolns.problem.shops import Shops
from prolns.support.clock import Limit
from prolns.support.settings import Amount, Count, Settings
from prolns.support.tensors import rows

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
    starts = starts.take(objective_of(shop, starts).argsort(stable=True).repeat(n_chains)[:n_chains])
    nodes = Nodes(shop, float((decode(shop, starts) + chosen(shop.minutes, starts.option)).max()))
    option, sequence = nodes.in_sequence(starts)  # [P, R]
    tabu_until = option.new_zeros(n_chains, *nodes.ticks.shape)  # [P, R, K] a step's number
    recent_best = option.new_full((n_chains,), APART)  # each chain's least makespan since the last restart
    rng = torch.Generator(shop.device).manual_seed(seed)
    best_span = APART
    done = 0
    while True:
        paths = LongestPaths(nodes, option, sequence)
        span, chain = paths.span[:, 0].min(0)
        recent_best = torch.minimum(recent_best, paths.span[:, 0])
        if span < best_span:
            best_span = int(span)
            best = paths
            best_chain = chain
            if on_best(best_span * nodes.tick):
                break
        if limit.progress(done) >= 1:
            break
        done += 1
        option, sequence = _step(paths, tabu_until, done, parameters, rng)
        if done % parameters.restart_every == 0:
            worse = recent_best.argsort(stable=True)[n_chains // 2 :]
            option[worse] = best.option[best_chain]
            sequence[worse] = best.sequence[best_chain]
            recent_best.fill_(APART)
    option, head = (table[best_chain, : shop.n_operations] for table in (best.option, best.head))
    return eager_plan(head.argsort(stable=True)[None], option[None])


class NodeTimes(NamedTuple):
    """The heads and tails of some nodes. All fields have one shape."""

    node: Tensor
    position: Tensor
    ticks: Tensor
    head: Tensor
    end: Tensor
    tail: Tensor
    rest: Tensor  # the tail from its end on
    job_ready: Tensor  # when its job's last step lets it start
    job_tail: Tensor  # the longest path from its end on through its job's next step


def _step(
    paths: LongestPaths, tabu_until: Tensor, number: int, parameters: TabuParameters, rng: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Return each chain's options and sequence after its best move, even if that is for the worse."""
    nodes = paths.nodes
    width = tabu_until.shape[2]
    node, option, cost = _pairs(paths, tabu_until, number, parameters, rng)  # [P, Q] each
    machine = nodes.machine.take(option.add(node, alpha=width))
    sequence, is_real = _machine_sequences(paths, machine)  # [P, Q, L]
    previous, following, own, there = _node_times(paths, *nodes.neighbours[:, node, None], sequence)
    is_own = sequence == own.node
    path = _path_around(own, there, is_real & ~is_own, _changeovers(paths, own, there, is_real, machine[..., None]))

    # A mover may not go behind what could depend on its job's next step, nor before what its last could depend on.
    too_late = _may_lead_to(following, there) & (following.node != own.node) & nodes.is_operation.take(sequence)
    too_early = _may_lead_to(there, previous) & (previous.node != own.node)
    is_ruled_out = too_late | is_own | ~is_real | ((too_early | is_own) & is_real).roll(-1, 2)
    least, move = (path + cost[..., None]).masked_fill_(is_ruled_out, torch.inf).flatten(1).min(1, keepdim=True)

    can_move = least < APART / 2  # [P, 1]
    pair = move // sequence.shape[2]
    moved = node.gather(1, pair)
    old_option = paths.option.gather(1, moved)
    after = there.position.flatten(1).gather(1, move).where(can_move, paths.position.gather(1, moved))
    soonest, latest = (number + math.ceil(k * parameters.tenure * nodes.n_operations**0.5) for k in (1, 3))
    until = torch.randint(soonest, max(latest, soonest + 1), moved.shape, generator=rng, device=moved.device)
    tabu_until.flatten(1).scatter_(1, old_option.add(moved, alpha=width), until)
    options = paths.option.scatter(1, moved, option.gather(1, pair).where(can_move, old_option))
    return options, (2 * paths.position).scatter_(1, moved, 2 * after + 1).argsort(1)


def _pairs(
    paths: LongestPaths, tabu_until: Tensor, number: int, parameters: TabuParameters, rng: torch.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    """Return operations to move, their options, and each pair's cost. A tabu or uncritical move is the last resort."""
    nodes = paths.nodes
    n = nodes.n_operations
    device = paths.head.device
    draw = torch.rand(len(paths.head), n, generator=rng, device=device).add_(paths.is_critical[:, :n])
    draw, mover = draw.topk(min(MOVERS, n), sorted=False)  # [P, movers]
    ticks = rows(nodes.ticks, mover).float()  # [P, movers, K]
    added = ticks - paths.ticks.gather(1, mover)[..., None]
    objections = (tabu_until.gather(1, mover[..., None].expand_as(ticks)) > number) + 2 * (draw[..., None] < 1)
    cost = torch.empty_like(ticks).uniform_(0, parameters.noise * nodes.typical_ticks, generator=rng)
    cost = cost.add_(objections * paths.span[..., None]).add_(added, alpha=parameters.workload_weight).flatten(1)
    cost, pair = cost.topk(min(PAIRS, cost.shape[1]), largest=False, sorted=False)
    cost += ticks.flatten(1).gather(1, pair)
    return mover.gather(1, pair // ticks.shape[2]), pair % ticks.shape[2], cost


def _machine_sequences(paths: LongestPaths, machine: Tensor) -> tuple[Tensor, Tensor]:
    """Return the sequence of each of these machines, [P, Q, L], and which entries are real. The last never is."""
    sources = paths.position[:, paths.nodes.n_operations :]
    edges = pad(sources, (0, 1), value=paths.position.shape[1])
    first = edges.gather(1, machine)[..., None]
    last = edges.gather(1, machine + 1)[..., None] - 1
    position = first + torch.arange(int((last - first).max()) + 2, device=machine.device)
    return paths.sequence.gather(1, position.minimum(last).flatten(1)).view_as(position), position <= last


def _node_times(paths: LongestPaths, *wanted: Tensor) -> list[NodeTimes]:
    """Look up the times of each of these [P, ...] tensors of nodes."""
    nodes = paths.nodes
    job_ready = torch.where(nodes.has_before, (paths.end + nodes.lag).roll(1, 1), nodes.release)
    job_tail = (paths.tail.roll(-1, 1) + nodes.lag) * nodes.has_after
    columns = paths.position, paths.ticks, paths.head, paths.end, paths.tail, paths.rest, job_ready, job_tail
    table = torch.stack(columns)
    return [NodeTimes(x, *table.gather(2, x.flatten(1).expand(len(table), -1, -1)).view(-1, *x.shape)) for x in wanted]


def _may_lead_to(first: NodeTimes, second: NodeTimes) -> Tensor:
    """Say whether they are the same, or their heads and tails leave room for a path from one to the other."""
    return ((first.end <= second.head) & (first.rest >= second.tail)) | (first.node == second.node)


def _changeovers(
    paths: LongestPaths, own: NodeTimes, there: NodeTimes, is_real: Tensor, machine: Tensor
) -> tuple[Tensor, ...] | None:
    """Return the changeovers, [P, Q, L] each: before each position, from it into the mover, and out of that."""
    nodes = paths.nodes
    if nodes.changeover is None:
        return None
    set_up = paths.set_up.gather(1, there.position.flatten(1)).view_as(there.node)
    family = nodes.family.take(there.node) * is_real
    own_family = nodes.family.take(own.node)
    earlier = set_up.roll(1, 2).where(there.position != own.position + 1, set_up.roll(2, 2))
    before = nodes.changeover_ticks(machine, earlier, family) * nodes.is_operation.take(there.node)
    out = nodes.changeover_ticks(machine, own_family, family.roll(-1, 2))
    return before, nodes.changeover_ticks(machine, set_up, own_family), out


def _path_around(own: NodeTimes, there: NodeTimes, stays: Tensor, changeovers: tuple[Tensor, ...] | None) -> Tensor:
    """Estimate the longest path to the moved operation and on from it. Only its machine is timed again."""
    stays = stays.long()
    ticks = there.ticks * stays
    work = (ticks + changeovers[0] * stays if changeovers else ticks).cumsum(2)  # up to each one's end
    ends = ticks.addcmul(there.job_ready, stays).sub_(work).cummax(2).values.add_(work)
    work -= ticks  # up to its start
    tails = ticks.addcmul(there.job_tail, stays).add_(work).flip(2).cummax(2).values.flip(2).sub_(work)
    next_tails = tails.roll(-1, 2)
    if changeovers:
        ends = ends.add_(changeovers[1])
        next_tails = next_tails.add_(changeovers[2])
    return ends.maximum(own.job_ready).add_(next_tails.maximum(own.job_tail))
