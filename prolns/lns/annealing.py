"""The search of `full`: simulated annealing on a small population of schedules, with move operators.

One round times thousands of candidates, and to apply only the best would waste the others. But changes interact. So the
best few that touch different operations are combined at random, the mixes are timed, and each chain takes its best mix.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from prolns.lns.evaluator import Changes, Timed, evaluate_changes
from prolns.lns.insertion import Proposal, insert_runs, insert_segments
from prolns.lns.loop import Metropolis, RouletteWheel, search
from prolns.lns.move_operators import default_operators
from prolns.lns.moves import MoveOperator, Moves, OptionDistribution, RunMoves, SearchState
from prolns.lns.population import Layout, Population
from prolns.lns.state import name_of
from prolns.lns.ticks import TickShop
from prolns.problem.plan import Plan, plan_from_times
from prolns.support.clock import Limit
from prolns.support.errors import InputError
from prolns.support.settings import Amount, Count, Settings, Share
from prolns.support.tensors import look_up

MAX_ENTRIES = 8_000_000  # operations x candidates in one round on a CPU
GPU_FACTOR = 16  # times as many candidates there
LEAST_FOR_CROSSOVER = 6  # chains; fewer are too much alike
SECOND_PARENT = 0.45  # its share of a child's times; below a half, so that the better parent breaks ties
LEAST_WINNERS, WINNERS = 4, 32  # candidates that go on to be mixed
ONE_IN = 16  # a large shop has a winner for so many operations, and no round has more than one for so many candidates
MIXES = 32  # random subsets of the winners that are timed

OptionCosts = Callable[[Tensor], Tensor]  # the operations' starts [N] -> a guess at each option's whole cost [N, K]


@dataclass(frozen=True)
class AnnealingParameters(Settings):
    hot: Amount = 0.06
    """The first temperature, in typical costs of a decision."""
    cold: Amount = 0.01
    """The last."""
    candidates: Count = 2048
    """Candidates in a round, over all chains. A calendar makes each dearer, so there a round has fewer."""
    renew_every: Count = 14
    """Rounds after which the worst quarter of the chains is replaced, and the options are priced again."""
    crossover_until: Share = 0.85
    """The share of the search in which children of two chains replace the worst. Later, copies of the best do."""


def anneal(
    model: TickShop,
    starts: Plan,
    option_costs: OptionCosts,
    parameters: AnnealingParameters,
    limit: Limit,
    seed: int,
    operators: Sequence[MoveOperator] | None = None,
    on_best: Callable[[float], bool] = lambda objective: False,
) -> Plan:
    """Return the best plan met, with one chain for each start. `on_best` ends the search by returning True."""
    operators = operators or default_operators(model.shop)
    generator = torch.Generator(model.shop.device).manual_seed(seed)
    start = Chains(model, Population.from_plan(model, starts), option_costs, parameters)
    selection = RouletteWheel(len(operators), seed)
    acceptance = Metropolis(parameters.hot * model.typical_cost, parameters.cold * model.typical_cost)
    best = search(start, operators, selection, acceptance, limit, generator, lambda new: on_best(new.true_objective()))
    return best.best_chain().plan(model)


class Chains:
    """P Markov chains at one round. This is the `Solution` that the loop works on."""

    def __init__(
        self, model: TickShop, population: Population, option_costs: OptionCosts, parameters: AnnealingParameters
    ):
        self.model = model
        self.option_costs = option_costs
        self.parameters = parameters
        self.layout = Layout(model, population)
        self.soft = self.layout.objective()  # [P], with the makespan as a soft maximum
        # [P], by which the best chain is chosen: the true objective, whose ties the soft one breaks
        self.values = self.layout.objective(soft=False).lerp(self.soft, 1e-3) if model.boundary else self.soft
        self.objective = float(self.values.min())
        self.options: OptionDistribution | None = None  # made when it is first needed
        self.age = 0  # rounds since the last renewal

    def true_objective(self) -> float:
        return float(self.layout.objective(soft=False).min()) + self.model.fixed_cost

    def best_chain(self) -> Population:
        return self.layout.chains.take(self.values.argmin()[None])

    def propose(self, operator: MoveOperator, generator: torch.Generator) -> tuple[Proposal, Tensor]:
        if self.options is None:
            cost = self.option_costs(self.best_chain().start[0] * self.model.tick)
            self.options = OptionDistribution.of(self.model, cost, generator)
        moves = operator(SearchState(self.layout, self.options), self._count(), generator)
        if not (isinstance(moves, Moves | RunMoves) and moves.operation.shape[-2:-1] == (self.model.n_chains,)):
            raise InputError(
                f"the operator {name_of(operator)} must return Moves whose last two axes are schedules and candidates"
            )
        if isinstance(moves, RunMoves):
            candidates = insert_runs(self.layout, moves)
        else:
            candidates = insert_segments(self.layout, self.options, moves, generator)
        count = candidates.is_real.shape[-1]
        index = candidates.is_real.view(-1).nonzero()[:, 0]
        timed = evaluate_changes(self.layout, candidates.changes.take(index), index % count, count, candidates.n_turns)
        return candidates, -timed.added_cost

    def accept(
        self, candidates: Proposal, gain: Tensor, allowance: Tensor, progress: float, generator: torch.Generator
    ) -> tuple[Self, float]:
        population, gained = _apply_best_mix(self.layout, candidates, gain, allowance, generator)
        following = type(self)(self.model, population, self.option_costs, self.parameters)
        if self.age + 1 < self.parameters.renew_every:
            following.options = self.options
            following.age = self.age + 1
        elif self.model.n_chains > 1:
            population = following._renewed(progress, generator)
            following = type(self)(self.model, population, self.option_costs, self.parameters)
        return following, gained

    def _count(self) -> int:
        """Return the candidates for each chain."""
        shop = self.model.shop
        count = min(max(self.parameters.candidates, shop.n_operations), MAX_ENTRIES // shop.n_operations)
        if shop.device.type != "cpu":
            count *= GPU_FACTOR
        if shop.has_calendar:
            count //= 2 if self.model.calendar else 4
        return max(8, count // self.model.n_chains)

    def _renewed(self, progress: float, generator: torch.Generator) -> Population:
        """Return the chains with their worst quarter replaced."""
        ranked = self.layout.chains.take(self.soft.index_fill(0, self.values.argmin(), -torch.inf).argsort(stable=True))
        count = max(1, self.model.n_chains // 4)
        kept = ranked.take(slice(-count))
        if progress < self.parameters.crossover_until and self.model.n_chains >= LEAST_FOR_CROSSOVER:
            new = _children(self.model, kept, count, generator)
        else:
            new = ranked.take(slice(count))
        return Population(*map(torch.cat, zip(kept, new, strict=True)))


def _children(model: TickShop, ranked: Population, count: int, generator: torch.Generator) -> Population:
    """Cross chains: a child starts each operation between its parents' times. The first parent wins a tournament."""
    drawn = torch.randint(len(ranked.start), (3, count), generator=generator, device=ranked.start.device)
    first = ranked.take(drawn[:2].amin(0))
    second = ranked.take(drawn[2])
    plan = plan_from_times(model.shop, first.start.float().lerp(second.start.float(), SECOND_PARENT), first.option)
    return Population.from_plan(model, plan._replace(hold=first.hold.double() * model.tick))


def _apply_best_mix(
    layout: Layout, candidates: Proposal, gain: Tensor, allowance: Tensor, generator: torch.Generator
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

    member = _mixes(is_usable, min(MIXES, n_winners), generator)  # [P, X, W]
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
    return Population(
        *(x.view(len(best), -1) for x in (start, option, hold)), timed.gap_cost.gather(1, best[:, None])[:, 0]
    )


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


def _mixes(usable: Tensor, n_mixes: int, generator: torch.Generator) -> Tensor:
    """Return subsets of the usable winners, [P, X, W]: the best 0, 1, 2, 4 and so on, and random ones."""
    n_chains, n_winners = usable.shape
    counts = torch.tensor([0] + [2**i for i in range(n_winners.bit_length())], device=usable.device)
    leaders = usable.cumsum(1)[:, None] <= counts[:, None]
    density = torch.linspace(0.15, 0.85, n_mixes, device=usable.device)[:, None]
    drawn = torch.rand(n_chains, n_mixes, n_winners, generator=generator, device=usable.device) < density
    drawn[:, ::2, 0] = True
    return torch.cat([leaders, drawn], 1) & usable[:, None]
