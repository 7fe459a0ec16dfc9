"""One round of the search: propose many changes, keep the promising ones, and apply the best mix of them."""

import torch
from torch import Tensor

from prolns.lns.evaluator import Changes, Timed, evaluate_changes
from prolns.lns.moves import Kind, Proposals, propose
from prolns.lns.population import Layout, Population
from prolns.support.tensors import look_up

LEAST_WINNERS, WINNERS = 4, 32  # changes that go on to be mixed
ONE_IN = 16  # a large shop has a winner for so many operations, and no round has more than one for so many candidates
MIXES = 32  # random subsets of them that are timed


def play_round(
    layout: Layout, proposals: Proposals, kind: Kind, n_candidates: int, temperature: float, rng: torch.Generator
) -> tuple[Population, float]:
    """The chains after the round, and how much the changes that were applied promised to save."""
    model, device = layout.model, layout.start.device
    changes, real = propose(layout, proposals, kind, n_candidates, rng)  # [S, R, P, C]
    index = real.view(-1).nonzero()[:, 0]
    each_alone = evaluate_changes(layout, changes.take(index), index % n_candidates, n_candidates, kind.n_turns)
    delta = each_alone.added_cost  # [P, C]

    # The Metropolis rule: a change passes if it costs less than a random allowance.
    allowance = torch.empty_like(delta).exponential_(generator=rng) * temperature
    allowance = torch.where(delta.abs() < 1e-4 * temperature, allowance * 1e-3, allowance)  # idle changes go last
    n_winners = max(LEAST_WINNERS, min(n_candidates // ONE_IN, max(WINNERS, model.shop.n_operations // ONE_IN)))
    score, winner = (delta - allowance).topk(min(n_candidates, n_winners), largest=False)  # [P, W], best first
    candidate = winner + n_candidates * torch.arange(len(winner), device=device)[:, None]
    entry = candidate[..., None] + torch.arange(0, real.numel(), delta.numel(), device=device)  # [P, W, S * R]
    winners, real = changes.take(entry), look_up(real, entry)
    usable = (score < 0) & _compatible(layout, winners, real, kind.run)

    # Changes interact, so mixes of them are timed too, and each chain becomes its best mix.
    member = _mixes(usable, min(MIXES, n_winners), rng)  # [P, X, W]
    chain, mix, which, part = (member[..., None] & real[:, None]).nonzero().unbind(1)
    mixed = winners.take((chain * real.shape[1] + which) * real.shape[2] + part)
    timed = evaluate_changes(layout, mixed, mix, member.shape[1], kind.n_turns)
    best = (timed.added_cost - (member * allowance.gather(1, winner)[:, None]).sum(2)).argmin(1)  # [P]
    taken = member[torch.arange(len(best), device=device), best]
    return _adopted(layout, timed, mixed, mix, best), -float((delta.gather(1, winner).clamp(max=0) * taken).sum())


def _adopted(layout: Layout, timed: Timed, changes: Changes, column: Tensor, best: Tensor) -> Population:
    """Each chain as its timed copy number `best` ([P]). `changes` and `column` are what was timed."""
    chain_of = layout.model.chain
    start = look_up(timed.start, layout.rank * timed.start.shape[1] + look_up(best, chain_of))
    applied = look_up(column == look_up(best, look_up(chain_of, changes.operation)), timed.by_gap).nonzero()[:, 0]
    moved = changes.take(look_up(timed.by_gap, applied))
    start.scatter_(0, moved.operation, look_up(timed.moved_start, applied))
    option = layout.option.scatter(0, moved.operation, moved.option)
    hold = layout.hold.scatter(0, moved.operation, moved.hold)
    return Population(*(x.view(len(best), -1) for x in (start, option, hold)))


def _compatible(layout: Layout, winners: Changes, real: Tensor, shares_slot: bool) -> Tensor:
    """[P, W] the winners that touch no operation and no slot that a better one wants."""
    _, n_winners, n_parts = real.shape
    order = torch.arange(n_winners * n_parts, device=real.device).view(n_winners, n_parts).expand_as(real)

    def first_claims(wanted: Tensor, claim: Tensor, size: int) -> Tensor:
        owner = claim.new_full((size,), n_winners * n_parts)
        owner.scatter_reduce_(0, wanted.flatten(), claim.where(real, n_winners * n_parts).flatten(), "amin")
        return ((look_up(owner, wanted) == claim) | ~real).all(-1)

    # A stretch relies on its neighbours staying put, so it claims the operation before it too.
    before = (winners.operation - 1).maximum(look_up(layout.model.first, winners.operation))
    neighbours = torch.stack([winners.operation, before])
    own_operations = first_claims(neighbours, (order // n_parts).expand_as(neighbours), len(layout.start)).all(0)
    return own_operations & first_claims(
        winners.slot, order // n_parts if shares_slot else order, layout.machine_before.numel()
    )


def _mixes(usable: Tensor, n_mixes: int, rng: torch.Generator) -> Tensor:
    """[P, X, W] subsets of the usable winners: the best 0, 1, 2, 4, ... of them, and random ones of every density."""
    n_chains, n_winners = usable.shape
    counts = torch.tensor([0] + [2**i for i in range(n_winners.bit_length())], device=usable.device)
    leaders = usable.cumsum(1)[:, None] <= counts[:, None]
    density = torch.linspace(0.15, 0.85, n_mixes, device=usable.device)[:, None]
    drawn = torch.rand(n_chains, n_mixes, n_winners, generator=rng, device=usable.device) < density
    drawn[:, ::2, 0] = True
    return torch.cat([leaders, drawn], 1) & usable[:, None]
