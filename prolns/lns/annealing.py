"""The search of `full`: simulated annealing on a small population of schedules, with move operators.

One round times thousands of candidates, and to apply only the best would waste the others. But changes interact. So the
best few that touch different operations are combined at random, the mixes are timed, and each chain takes its best mix.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from prolns.lns.evaluator import Changes, evaluate_changes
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
from prolns.support.tensors import (
    flat_indices,
    flatnonzero,
    indices_along,
    look_up,
    rand,
    randint,
    seeded,
    stable_order,
)

MAX_ENTRIES = 8_000_000  # operations x candidates in one round on a CPU
GPU_FACTOR = 16  # times as many candidates there
LEAST_FOR_CROSSOVER = 6  # chains; fewer are too much alike
SECOND_PARENT = 0.45  # its share of a child's times; below a half, so that the better parent breaks ties
LEAST_WINNERS, WINNERS = 4, 32  # candidates that go on to be mixed
ONE_IN = 16  # a large shop has a winner for so many operations, and no round has more than one for so many candidates
MIXES = 32  # about so many random subsets of the winners are timed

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
    generator = seeded(seed, model.shop.device)
    start = Chains(model, Population.from_plan(model, starts), option_costs, parameters)
    selection = RouletteWheel(len(operators), seed)
    acceptance = Metropolis(parameters.hot * model.typical_cost, parameters.cold * model.typical_cost)
    best = search(start, operators, selection, acceptance, limit, generator, lambda new: on_best(new.true_objective()))
    return best.best_chain().plan(model)


@dataclass
class Chains:
    """P Markov chains at one round. This is the `Solution` that the loop works on."""

    model: TickShop
    population: Population
    option_costs: OptionCosts
    parameters: AnnealingParameters
    options: OptionDistribution | None = None  # made when it is first needed
    age: int = 0  # rounds since the last renewal

    def __post_init__(self) -> None:
        self.layout = Layout(self.model, self.population)
        self.soft = self.layout.objective()  # [P], with the makespan as a soft maximum
        # [P], by which the best chain is chosen: the true objective, whose ties the soft one breaks
        self.values = self.layout.objective(soft=False).lerp(self.soft, 1e-3) if self.model.boundary else self.soft
        self.objective = float(self.values.min())

    def true_objective(self) -> float:
        return float(self.layout.objective(soft=False).min()) + self.model.fixed_cost

    def best_chain(self) -> Population:
        return self.population.take(self.values.argmin()[None])

    def propose(self, operator: MoveOperator, generator: torch.Generator) -> tuple[Proposal, Tensor]:
        if self.options is None:
            cost = self.option_costs(self.best_chain().start[0] * self.model.tick)
            self.options = OptionDistribution(self.model, cost, generator)
        moves = operator(SearchState(self.layout, self.options), self._count(), generator)
        if not (isinstance(moves, Moves | RunMoves) and moves.operation.shape[-2:-1] == (self.model.n_chains,)):
            raise InputError(f"{name_of(operator)} must return Moves whose last two axes are schedules and candidates")
        if isinstance(moves, RunMoves):
            candidates = insert_runs(self.layout, moves)
        else:
            candidates = insert_segments(self.layout, self.options, moves, generator)
        count = candidates.is_real.shape[-1]
        index = flatnonzero(candidates.is_real)
        timed = evaluate_changes(self.layout, candidates.changes.take(index), index % count, count, candidates.n_turns)
        return candidates, -timed.added_cost

    def accept(
        self, candidates: Proposal, gain: Tensor, allowance: Tensor, progress: float, generator: torch.Generator
    ) -> tuple[Self, float]:
        population, gained = _apply_best_mix(self.layout, candidates, gain, allowance, generator)
        following = replace(self, population=population, age=self.age + 1)
        if following.age == self.parameters.renew_every:
            following = replace(self, population=following._renewed(progress, generator), options=None, age=0)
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
        """Return the chains with their worst quarter replaced: by children of two others, or by copies of the best.

        A child starts each operation between its parents' times. Its first parent wins a tournament.
        """
        model = self.model
        ranked = self.population.take(stable_order(self.soft.index_fill(0, self.values.argmin(), -torch.inf)))
        count = max(1, model.n_chains // 4)
        new = ranked.take(slice(count))
        if progress < self.parameters.crossover_until and model.n_chains >= LEAST_FOR_CROSSOVER:
            drawn = randint(generator, model.n_chains - count, (3, count))
            first = ranked.take(drawn[:2].amin(0))
            time = first.start.float().lerp(ranked.start[drawn[2]].float(), SECOND_PARENT)
            plan = plan_from_times(model.shop, time, first.option)
            new = Population.from_plan(model, plan._replace(hold=first.hold.double() * model.tick))
        return Population(*map(torch.cat, zip(ranked.take(slice(-count)), new, strict=True)))


def _apply_best_mix(
    layout: Layout, candidates: Proposal, gain: Tensor, allowance: Tensor, generator: torch.Generator
) -> tuple[Population, float]:
    """Return the chains after the round, and what the applied changes gained on their own. `gain` is [P, C]."""
    n_chains, count = gain.shape
    chain = indices_along(gain)
    n_winners = max(LEAST_WINNERS, min(count // ONE_IN, max(WINNERS, layout.model.shop.n_operations // ONE_IN)))
    score, winner = (gain + allowance).topk(min(count, n_winners))  # [P, W], best first
    parts = torch.arange(0, candidates.is_real.numel(), gain.numel(), device=gain.device)
    entry = (winner + count * chain[:, None])[..., None] + parts  # [P, W, S * R] in the flat candidates
    is_real = look_up(candidates.is_real, entry)
    is_usable = (score > 0) & _compatible(layout, candidates.changes.take(entry), is_real)

    # The mixes range from none of the usable winners to all. Every other one has the best.
    density = torch.linspace(0, 1, min(MIXES, n_winners) + LEAST_WINNERS, device=gain.device)[:, None]
    member = rand(generator, n_chains, len(density), score.shape[1]) < density
    member[:, 1::2, 0] = True
    member &= is_usable[:, None]  # [P, X, W]
    its_chain, mix, which, part = (member[..., None] & is_real[:, None]).nonzero(as_tuple=True)
    mixed = candidates.changes.take(entry[its_chain, which, part])
    timed = evaluate_changes(layout, mixed, mix, len(density), candidates.n_turns)
    best = (timed.added_cost - (member * allowance.gather(1, winner)[:, None]).sum(2)).argmin(1)  # [P]

    # Each chain becomes its best mix.
    applied = (mix == best[its_chain])[timed.by_gap]
    moved = mixed.take(timed.by_gap[applied])
    start = timed.start[layout.rank, best[layout.model.chain]]
    tables = (start, timed.moved_start[applied]), (layout.option, moved.option), (layout.hold, moved.hold)
    population = Population(*(old.scatter(0, moved.operation, new).view(n_chains, -1) for old, new in tables))
    return population, float((gain.gather(1, winner).relu() * member[chain, best]).sum())


def _compatible(layout: Layout, winners: Changes, is_real: Tensor) -> Tensor:
    """Mark the winners, [P, W], that want no operation and no slot that a better one wants.

    A segment relies on its neighbours staying put, so it wants the operation before it too. Two parts of one winner
    may share a slot only if they take turns in it, as those of a run do.
    """
    before = (winners.operation - 1).maximum(look_up(layout.model.first, winners.operation))
    wanted = torch.stack([winners.operation, before, winners.slot + len(layout.start)])  # [3, P, W, S * R]
    part = flat_indices(is_real)
    winner = part // is_real.shape[2]
    claim = torch.stack([winner, winner, part - winners.turn]).where(is_real, part.numel())  # the lowest holds
    owner = claim.new_empty(int(wanted.max()) + 1)
    owner.scatter_reduce_(0, wanted.flatten(), claim.flatten(), "amin", include_self=False)
    return ((look_up(owner, wanted) == claim) | ~is_real).all(3).all(0)
