"""Apply many of a round's candidates at once.

One round times thousands of candidates, and to apply only the best would waste the others. But changes interact. So the
best few that touch different operations are combined at random, the mixes are timed, and each chain takes its best mix.
"""

import torch
from torch import Tensor

from prolns.lns.evaluator import Changes, Timed, evaluate_changes
from prolns.lns.insertion import Candidates
from prolns.lns.population import Layout, Population
from prolns.support.tensors import look_up

LEAST_WINNERS, WINNERS = 4, 32  # candidates that go on to be mixed
ONE_IN = 16  # a large shop has a winner for so many operations, and no round has more than one for so many candidates
MIXES = 32  # random subsets of the winners that are timed


def apply_best_mix(
    layout: Layout, candidates: Candidates, gain: Tensor, allowance: Tensor, rng: torch.Generator
) -> tuple[Population, float]:
    """Return the chains after the round, and what the applied changes gained on their own. `gain` is [P, C]."""
    n_chains, count = gain.shape
    chain = torch.arange(n_chains, device=gain.device)
    n_winners = max(LEAST_WINNERS, min(count // ONE_IN, max(WINNERS, layout.model.shop.n_operations // ONE_IN)))
    score, winner = (gain + allowance).topk(min(count, n_winners))  # [P, W], best first
    parts = torch.arange(0, candidates.is_real.numel(), gain.numel(), device=gain.device)
    entry = (winner + count * chain[:, None])[..., None] + parts  # [P, W, S * R]
    winners = candidates.changes.take(entry)
    is_real = look_up(candidates.is_real, entry)
    is_usable = (score > 0) & _compatible(layout, winners, is_real, candidates.is_run)

    member = _mixes(is_usable, min(MIXES, n_winners), rng)  # [P, X, W]
    its_chain, mix, which, part = (member[..., None] & is_real[:, None]).nonzero().unbind(1)
    mixed = winners.take((its_chain * is_real.shape[1] + which) * is_real.shape[2] + part)
    timed = evaluate_changes(layout, mixed, mix, member.shape[1], candidates.n_turns)
    best = (timed.added_cost - (member * allowance.gather(1, winner)[:, None]).sum(2)).argmin(1)  # [P]
    gained = (gain.gather(1, winner).relu() * member[chain, best]).sum()
    return _adopted(layout, timed, mixed, mix, best), float(gained)


def _adopted(layout: Layout, timed: Timed, changes: Changes, column: Tensor, best: Tensor) -> Population:
    """Make each chain its timed copy number `best` ([P]). `changes` and `column` are what was timed."""
    chain_of = layout.model.chain
    start = look_up(timed.start, layout.rank * timed.start.shape[1] + look_up(best, chain_of))
    applied = look_up(column == look_up(best, look_up(chain_of, changes.operation)), timed.by_gap).nonzero()[:, 0]
    moved = changes.take(look_up(timed.by_gap, applied))
    start.scatter_(0, moved.operation, look_up(timed.moved_start, applied))
    option = layout.option.scatter(0, moved.operation, moved.option)
    hold = layout.hold.scatter(0, moved.operation, moved.hold)
    return Population(*(x.view(len(best), -1) for x in (start, option, hold)))


def _compatible(layout: Layout, winners: Changes, real: Tensor, shares_slot: bool) -> Tensor:
    """Mark the winners, [P, W], that touch no operation and no slot that a better one wants."""
    _, n_winners, n_parts = real.shape
    order = torch.arange(n_winners * n_parts, device=real.device).view(n_winners, n_parts).expand_as(real)

    def first_claims(wanted: Tensor, claim: Tensor, size: int) -> Tensor:
        owner = claim.new_full((size,), n_winners * n_parts)
        owner.scatter_reduce_(0, wanted.flatten(), claim.where(real, n_winners * n_parts).flatten(), "amin")
        return ((look_up(owner, wanted) == claim) | ~real).all(-1)

    # A segment relies on its neighbours staying put, so it claims the operation before it too.
    before = (winners.operation - 1).maximum(look_up(layout.model.first, winners.operation))
    neighbours = torch.stack([winners.operation, before])
    own_operations = first_claims(neighbours, (order // n_parts).expand_as(neighbours), len(layout.start)).all(0)
    slot_claim = order // n_parts if shares_slot else order
    return own_operations & first_claims(winners.slot, slot_claim, layout.machine_before.numel())


def _mixes(usable: Tensor, n_mixes: int, rng: torch.Generator) -> Tensor:
    """Return subsets of the usable winners, [P, X, W]: the best 0, 1, 2, 4 and so on, and random ones."""
    n_chains, n_winners = usable.shape
    counts = torch.tensor([0] + [2**i for i in range(n_winners.bit_length())], device=usable.device)
    leaders = usable.cumsum(1)[:, None] <= counts[:, None]
    density = torch.linspace(0.15, 0.85, n_mixes, device=usable.device)[:, None]
    drawn = torch.rand(n_chains, n_mixes, n_winners, generator=rng, device=usable.device) < density
    drawn[:, ::2, 0] = True
    return torch.cat([leaders, drawn], 1) & usable[:, None]
