import pytest
import torch

import prolns
from prolns import Instance, Job, Machine, Option, lns
from prolns.problem.generators import classic_job_shop, job_shop
from tests import truth
from tests.lns.plans import random_plan

SHOP = job_shop(6, 4, 4, seed=3)


def state_of(instance, seed=0):
    shop = truth.tensors(instance).on("cpu")
    return lns.State.of(shop, random_plan(shop, seed))


@pytest.mark.parametrize("destroy", lns.DESTROY)
@pytest.mark.parametrize("repair", lns.REPAIR)
def test_each_pair_improves_a_random_plan(destroy, repair):
    start, operator = state_of(SHOP), lns.DestroyRepair(lns.DESTROY[destroy], lns.REPAIR[repair])
    parts = lns.RouletteWheel(1), lns.Metropolis(0, 0), lns.IterationLimit(4), torch.Generator().manual_seed(0)
    best = lns.search(start, [operator], *parts)
    assert truth.plan_value(SHOP, best.plan) == pytest.approx(best.objective, rel=1e-5)
    assert best.objective < 0.95 * start.objective


@pytest.mark.parametrize("repair", [*lns.REPAIR, "policy"])
def test_each_repair_improves_the_policys_schedule(repair):
    result = prolns.solve(SHOP, method="lns", repair=repair, iterations=8, parameters={"lns.candidates": 32})
    truth.assert_feasible(SHOP, result.schedule)
    assert result.objective < result.trace[0]["objective"] - 1e-6


def test_shifting_improves_a_shop_with_no_choice_of_machine():
    result = prolns.solve(classic_job_shop(10, 6, seed=1), method="lns", iterations=20)
    assert result.objective < result.trace[0]["objective"] - 1e-6


def test_the_critical_path_is_the_chain_that_held_the_late_job_up():
    """Job 1 is late, and waits on machine 0 for job 0. Job 2 has nothing to do with it."""
    jobs = Job(99, ((Option(0, 5),),)), Job(0, ((Option(1, 1),), (Option(0, 1),))), Job(99, ((Option(2, 9),),))
    shop = truth.tensors(Instance((Machine(1, 1),) * 3, jobs)).on("cpu")
    state = lns.State.of(shop, lns.plan_from_times(shop, torch.arange(4.0)[None], torch.zeros(1, 4).long()))
    removed = lns.DESTROY["critical-path"](state, 64, torch.Generator().manual_seed(0))
    assert removed.any(0).tolist() == [True, False, True, False]


def test_a_repair_leaves_what_was_not_removed_on_its_machine():
    state, generator = state_of(SHOP), torch.Generator().manual_seed(0)
    removed = lns.DESTROY["random"](state, 16, generator)
    for repair in lns.REPAIR.values():
        changed = repair(state, removed, generator).option != state.plan.option
        assert changed.any() and not (changed & ~removed).any()
