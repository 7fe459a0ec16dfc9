import pytest
import torch
from prolns.lns.rounds import play_round

from prolns.baselines.rules import instant_plan
from prolns.lns.annealing import KINDS, anneal
from prolns.lns.evaluator import evaluate_changes
from prolns.lns.moves import make_proposals, propose
from prolns.lns.paper import paper_lns
from prolns.lns.population import Layout, Population
from prolns.lns.retiming import retimed
from prolns.lns.ticks import BoundaryCost, TickShop
from prolns.problem.generators import flow_shop, job_shop
from prolns.problem.plan import join, objective_of, plan_from_times
from prolns.problem.transforms import with_calendar
from prolns.support.clock import Budget
from tests import truth


def random_plan(shop, seed):
    time, choice = torch.rand(2, 1, shop.n_operations, generator=torch.Generator().manual_seed(seed))
    return plan_from_times(shop, time, (choice * shop.allowed.sum(1)).long())


def assert_in_job_order(shop, plan):
    position = plan.order[0].argsort()
    assert ((position.diff() > 0) | (shop.job.diff() > 0)).all()


@pytest.mark.parametrize("seed", range(20))
def test_no_search_returns_a_worse_or_infeasible_schedule(seed):
    instance = truth.random_shop(seed, 1 + seed % 7, 4, 4)
    shop = truth.tensors(instance).on("cpu")
    start = random_plan(shop, seed)
    for plan in (paper_lns(shop, start, Budget(1, 50)), anneal(shop, start, lambda _: shop.cost, Budget(1, 10), seed)):
        assert_in_job_order(shop, plan)
        assert truth.plan_value(instance, plan) <= truth.plan_value(instance, start) * (1 + 1e-4)


def test_algorithm_1_is_the_same_in_batches_as_one_k_at_a_time():
    instance = job_shop(8, 5, 5, 4)
    shop = truth.tensors(instance).on("cpu")
    start = random_plan(shop, 0)
    batched, single = (paper_lns(shop, start, Budget(1, 1000), at_once) for at_once in (128, 1))
    assert all(map(torch.equal, batched, single))
    assert truth.plan_value(instance, batched) < 0.9 * truth.plan_value(instance, start)


@pytest.mark.parametrize(
    "instance",
    [
        flow_shop(8, 10),
        job_shop(6, 4, 20),
        with_calendar(job_shop(6, 4, 5)),
        *(truth.random_shop(s, 6, 5, 4) for s in range(4)),
    ],
)
def test_every_kind_of_move_is_timed_exactly(instance):
    """After each round, hot enough to take many moves, the times are those of a plain decode."""
    shop, rng = truth.tensors(instance).on("cpu"), torch.Generator().manual_seed(0)
    model = TickShop(shop, float(shop.minutes.amax(1).sum()), 2)
    chains, moved = Population.from_plan(model, join([random_plan(shop, 0), random_plan(shop, 1)])), 0
    for kind in KINDS * 2:
        before = chains.start
        chains, _ = play_round(Layout(model, chains), make_proposals(model, shop.cost, rng), kind, 64, 10.0, rng)
        assert_in_job_order(shop, chains.plan(model))
        assert torch.equal(chains.start, Population.from_plan(model, chains.plan(model)).start)
        moved += not torch.equal(before, chains.start)
    assert moved > len(KINDS)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_reaches_the_optimum_of_a_tiny_shop(seed):
    instance = truth.random_shop(seed)
    shop, optimum = truth.tensors(instance).on("cpu"), truth.brute_force(instance)
    plan = anneal(
        shop, instant_plan(shop), lambda _: shop.cost, Budget(1, 60), 0, 5.0, lambda value: value < optimum + 1e-6
    )
    assert truth.plan_value(instance, plan) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS[::2])
def test_a_candidates_cost_is_that_of_its_own_schedule(kind):
    """With a grid, downtime, weights and a makespan term, against a plain decode of the one changed schedule."""
    shop, rng = truth.tensors(with_calendar(job_shop(6, 4, 5))).on("cpu"), torch.Generator().manual_seed(1)
    ending = BoundaryCost(torch.zeros(shop.n_jobs + shop.n_machines), 0.01, 2.0)
    model = TickShop(shop, 2000.0, 1, ending)
    layout = Layout(model, Population.from_plan(model, random_plan(shop, 0)))
    changes, real = propose(layout, make_proposals(model, shop.cost, rng), kind._replace(swap=False), 12, rng)
    index = real.view(-1).nonzero()[:, 0]
    moved, column = changes.take(index), index % 12
    timed = evaluate_changes(layout, moved, column, 12)
    for candidate in range(12):
        own = column == candidate
        time = (2 * layout.level + 1).index_put((moved.operation[own],), 2 * moved.gap[own])
        option = layout.option.index_put((moved.operation[own],), moved.option[own])
        hold = layout.hold.index_put((moved.operation[own],), moved.hold[own]).double() * model.tick
        plan = plan_from_times(shop, time[None], option[None])._replace(hold=hold[None])
        added = Layout(model, Population.from_plan(model, plan)).objective() - layout.objective()
        assert float(timed.added_cost[0, candidate]) == pytest.approx(float(added), abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_waiting_never_loses_and_is_exact_for_one_operation(seed):
    many, one = truth.calendar_shop(seed, 4, 3, 3), truth.calendar_shop(seed, 1, 1, 1)
    for instance in (shop for shop in (many, one) if len(set(shop.model.intensity)) > 1):
        shop = truth.tensors(instance)
        plan = retimed(shop, random_plan(shop, seed), lambda: False)
        truth.assert_feasible(instance, truth.scheduled(instance, plan))
        assert objective_of(shop, plan) <= objective_of(shop, random_plan(shop, seed)) + 1e-12
        if instance is one:
            assert truth.value(one, truth.scheduled(one, plan)) == pytest.approx(truth.brute_force_waiting(one))
