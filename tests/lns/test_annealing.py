from dataclasses import replace

import pytest
import torch

import prolns
from prolns import lns
from prolns.baselines.rules import instant_plan
from prolns.lns.annealing import AnnealingParameters, Chains, anneal
from prolns.lns.population import Layout, Population
from prolns.lns.ticks import BoundaryCost, CalendarTable, TickShop
from prolns.problem.generators import flow_shop, job_shop, with_calendar, with_changeovers, with_shifts
from prolns.problem.plan import join, objective_of, plan_from_times
from tests import truth
from tests.lns.plans import assert_in_job_order, random_plan

FEW = AnnealingParameters(candidates=128)


def annealed(shop, start, rounds, parameters=FEW, **others):
    model = TickShop.around(shop, start, None)
    return anneal(model, start, lambda _: shop.cost, parameters, lns.IterationLimit(rounds), 0, **others)


def anywhere(state, count, generator):
    """Three segments of two operations, to any times and options, some of them out of range."""
    shape, n = (state.n_schedules, count), state.shop.n_operations
    time = state.start.max() * (1.4 * torch.rand(3, 2, *shape, generator=generator) - 0.2)
    option = torch.randint(-1, 5, time.shape, generator=generator)
    return lns.Moves(torch.randint(-1, n + 1, (3, *shape), generator=generator), time, option)


@pytest.mark.parametrize("seed", range(8))
def test_it_improves_a_random_plan(seed):
    instance = job_shop(5, 4, 4, seed=seed)
    shop = truth.tensors(instance).on("cpu")
    plan = annealed(shop, random_plan(shop, seed), 10)
    assert_in_job_order(shop, plan)
    assert truth.plan_value(instance, plan) < 0.9 * truth.plan_value(instance, random_plan(shop, seed))


@pytest.mark.parametrize("seed", range(8))
def test_it_reaches_the_optimum_of_a_tiny_shop(seed):
    instance = truth.random_shop(seed)
    shop, optimum = truth.tensors(instance).on("cpu"), truth.brute_force(instance)
    warm = AnnealingParameters(hot=0.3, cold=0.05)
    plan = annealed(shop, instant_plan(shop), 60, warm, on_best=lambda value: value < optimum + 1e-6)
    assert truth.plan_value(instance, plan) == pytest.approx(optimum, rel=1e-4)


def plant(calendar):
    shop = job_shop(7, 3, 3, seed=2)
    shop = with_changeovers(with_shifts(shop, 1) if calendar else shop, 3, 4)
    return replace(shop, jobs=(replace(shop.jobs[0], family=None), *shop.jobs[1:]))


@pytest.mark.parametrize(
    ("instance", "looked_up"),
    [
        *((shop, False) for shop in (flow_shop(8, 10), job_shop(6, 4, 20), with_calendar(job_shop(6, 4, 5)))),
        *((truth.random_shop(seed, 6, 5, 4), False) for seed in range(3)),
        *((plant(False), False), (plant(True), False), (plant(True), True)),
    ],
)
def test_every_operators_moves_are_timed_as_a_plain_decode_times_them(instance, looked_up):
    exact, rng = truth.tensors(instance), torch.Generator().manual_seed(0)
    shop, calendar = exact.on("cpu"), CalendarTable.of(exact, 3000, 1e9) if looked_up else None
    assert bool(calendar) == looked_up
    starts = join([random_plan(shop, 0), random_plan(shop, 1)])
    model = TickShop.around(shop, starts, None, calendar)
    chains = Chains(model, Population.from_plan(model, starts), lambda _: shop.cost, replace(FEW, renew_every=99))
    operators, n_moved = [*lns.default_operators(shop), anywhere] * 2, 0
    for operator in operators:
        before = chains.layout.chains
        candidates, gain = chains.propose(operator, rng)
        chains, _ = chains.accept(candidates, gain, lns.Metropolis(10, 10)(gain, 0, rng), 0, rng)
        plans = chains.layout.chains.plan(model)
        assert_in_job_order(shop, plans)
        assert torch.equal(chains.layout.end, Layout(model, Population.from_plan(model, plans)).end)
        assert chains.true_objective() == pytest.approx(float(objective_of(exact, plans).min()), rel=1e-3)
        n_moved += not torch.equal(before.start, chains.layout.chains.start)
    assert n_moved > len(operators) / 2


@pytest.mark.parametrize("operator", [lns.Shift(1, 1.5), lns.Shift(4, 2), lns.Shift(16, 8), lns.Shift(2, 0.7, True)])
def test_a_candidates_gain_is_that_of_its_own_schedule(operator):
    """With a grid, downtime, weights and a makespan term, against a plain decode of the one changed schedule."""
    shop, rng = truth.tensors(with_calendar(job_shop(6, 4, 5))).on("cpu"), torch.Generator().manual_seed(1)
    model = TickShop(shop, 2000.0, 1, BoundaryCost(torch.zeros(shop.n_jobs + shop.n_machines), 0.01, 2.0))
    chains = Chains(model, Population.from_plan(model, random_plan(shop, 0)), lambda _: shop.cost, FEW)
    (changes, is_real, _), gain = chains.propose(operator, rng)
    layout = chains.layout
    for candidate in range(8):
        moved = type(changes)(*(x[..., candidate][is_real[..., candidate]] for x in changes))
        time = (2 * layout.level + 1).index_put((moved.operation,), 2 * moved.gap)
        option = layout.option.index_put((moved.operation,), moved.option)
        hold = layout.hold.index_put((moved.operation,), moved.hold).double() * model.tick
        plan = plan_from_times(shop, time[None], option[None])._replace(hold=hold[None])
        saved = layout.objective() - Layout(model, Population.from_plan(model, plan)).objective()
        assert float(gain[0, candidate]) == pytest.approx(float(saved), abs=1e-4)


def test_a_module_can_be_an_operator_of_full_and_learn_from_its_gains():
    class Learner(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.reach = torch.nn.Parameter(torch.ones(()))

        def forward(self, state, count, generator):
            operation = torch.randint(state.shop.n_operations, (state.n_schedules, count), generator=generator)
            self.noise = torch.randn(operation.shape, generator=generator)
            return lns.Moves(operation, state.of(state.start, operation) + self.noise * state.typical_minutes)

        @torch.enable_grad()
        def feedback(self, gain):
            (gain * self.noise * self.reach).sum().backward()

    shop, learner = job_shop(8, 4, 5, seed=4), Learner()
    only_search = {"shares.policy": 0, "shares.multipliers": 0}
    result = prolns.solve(shop, operators=[learner], iterations=20, parameters=only_search)
    assert learner.reach.grad != 0
    assert result.objective < prolns.solve(shop, method="rule").objective


def test_an_operator_that_returns_something_else_is_named():
    def broken(state, count, generator):
        return state.start

    with pytest.raises(prolns.InputError, match="the operator broken must return Moves"):
        prolns.solve(job_shop(8, 4, 5), operators=[broken], iterations=30)


@pytest.mark.parametrize("twist", [lambda shop: shop, with_calendar, lambda shop: with_changeovers(shop, 3, 4)])
@pytest.mark.parametrize("kind", ["weighted", prolns.Carbon() + prolns.JobCost(lambda job, end: end.sqrt())])
def test_gaps_and_job_costs_are_judged_as_a_plain_decode_judges_them(twist, kind):
    """In the plain shop, that is after a right shift."""
    instance = replace(truth.with_energy_states(twist(job_shop(7, 4, 4, seed=2)), 1), facility_kw=0)
    exact, rng = truth.tensors(instance, kind=kind), torch.Generator().manual_seed(0)
    shop = exact.on("cpu")
    starts = join([random_plan(shop, 0), random_plan(shop, 1)])
    model = TickShop.around(shop, starts, None)
    assert model.gaps
    chains = Chains(model, Population.from_plan(model, starts), lambda _: shop.cost, replace(FEW, renew_every=99))
    for operator in [*lns.default_operators(shop), anywhere]:
        candidates, gain = chains.propose(operator, rng)
        chains, _ = chains.accept(candidates, gain, lns.Metropolis(1, 1)(gain, 0, rng), 0, rng)
        value = objective_of(exact, chains.layout.chains.plan(model)).min()
        assert chains.true_objective() == pytest.approx(float(value), rel=2e-3)
