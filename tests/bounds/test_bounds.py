import subprocess
from random import Random

import pytest
import torch

import prolns
from prolns import Instance, Job, Machine, Option
from prolns.baselines.rules import rule_plans
from prolns.clock import Budget
from prolns.exact import highs
from prolns.exact.milp import build_model
from prolns.prices.ascent import Prices, ascend, bound_at
from prolns.prices.negotiation import negotiate
from prolns.prices.paths import no_waiting_bound
from prolns.problem.generator import flow_shop, job_shop
from prolns.problem.plan import decode, objective_of
from tests import truth


def solve_exactly(shop, known):
    model = build_model(shop, known)
    return model.read(*highs.run(model.arguments, 60))


@pytest.mark.parametrize("seed", range(250))
def test_the_milp_equals_brute_force_and_no_bound_exceeds_it(seed):
    rng = Random(seed)
    instance, weight = truth.random_shop(seed, 3, 2, 2 + seed % 2), rng.choice([0, 0.1, 0.5, 0.9, 1])
    shop, optimum = truth.tensors(instance, weight), truth.brute_force(instance, weight)

    answer = solve_exactly(shop, known=optimum * rng.uniform(1.01, 3) + 0.01)
    assert truth.plan_value(instance, answer.plan, weight) == pytest.approx(optimum, rel=1e-5, abs=1e-7)
    assert optimum * (1 - 1e-4) - 1e-6 <= answer.bound <= optimum + 1e-12
    if optimum > 0:
        assert optimum * (1 - 1e-4) <= solve_exactly(shop, known=optimum).bound <= optimum

    typical = float(shop.typical_minutes)
    cell, horizon = typical * rng.choice([0.05, 0.3, 1, 2.5]), typical * rng.choice([0.5, 3, 12])
    prices = ascend(shop.on("cpu"), cell, horizon, Budget(1, 12), (0.5, 0.05), None, exact=seed % 2 == 0)
    bounds = no_waiting_bound(shop), *(bound_at(shop, prices, c, lambda: False) for c in (cell, cell / 3))
    assert max(bounds) <= optimum * (1 + 1e-9) + 1e-12


def test_equations_7_and_8_as_printed_give_no_bound():
    """Two jobs of 10 minutes, due at 10, and two machines for both. Side by side, neither is late."""
    options = (Option(0, 10), Option(1, 10))
    instance = Instance((Machine(10, 1),) * 2, (Job(10, (options,)),) * 2)
    shop = truth.tensors(instance, 0)
    assert truth.plan_value(instance, solve_exactly(shop, known=1).plan, 0) == 0 == truth.brute_force(instance, 0)

    # As printed, the two rows do not ask whether the operations use the machine: set x = 1 in them.
    model = build_model(shop, known=1)
    n_options, constraints = len(model.option), model.arguments["constraints"]
    for index in (2, 3):
        matrix, lower, upper = constraints[index]
        dense = matrix.toarray()
        upper = upper - dense[:, :n_options].sum(1)
        dense[:, :n_options] = 0
        constraints[index] = dense, lower, upper
    assert model.read(*highs.run(model.arguments, 60)).bound == pytest.approx(0.5, rel=1e-4)  # one job 10 minutes late


def test_the_price_bound_by_hand():
    """Two jobs of one minute on one machine, due at 0. At a price of one late minute on the first cell, each pays 2."""
    shop = truth.tensors(Instance((Machine(10, 1),), (Job(0, ((Option(0, 1),),)),) * 2), 0)
    prices = Prices(shop.late_cost * torch.tensor([[1.0, 0.0]]), 1.0, torch.zeros(2))
    assert bound_at(shop, prices, 1.0, lambda: False) == pytest.approx(float(shop.late_cost) * (2 + 2 - 1))
    assert no_waiting_bound(shop) == pytest.approx(float(shop.late_cost) * 2)


def test_prices_close_the_gap_and_negotiation_beats_the_rule():
    instance = job_shop(10, 4, 5, 3, (1, 7), seed=3)
    exact = truth.tensors(instance)
    shop = exact.on("cpu")
    rules = rule_plans(shop)
    prices = ascend(shop, 1.0, float(decode(shop, rules).max()), Budget(1, 150), (0.15, 0.005), None, exact=True)
    plans = negotiate(shop, prices, 1.0, 2, Budget(1, 300), 0, lambda value: False)
    found = min(truth.plan_value(instance, plans, row=row) for row in (0, 1))
    assert no_waiting_bound(exact) < 0.9 * found < bound_at(exact, prices, 1.0, lambda: False) <= found
    assert found < objective_of(shop, rules).min()


def test_a_model_that_is_too_large_is_not_built():
    assert build_model(truth.tensors(flow_shop(100, 60)), known=10.0) is None


def test_highs_proves_and_improves_a_result():
    instance = job_shop(4, 3, 3, 2, seed=5)
    rule, proven = (prolns.solve(instance, method="rule", bound=seconds) for seconds in (0, 60))
    assert proven.optimal
    assert not rule.optimal
    assert proven.objective < rule.objective


@pytest.mark.parametrize("program", ["raise SystemExit(1)", "import time; time.sleep(600)"])
def test_a_solver_that_fails_or_overruns_loses_nothing(monkeypatch, program):
    started, popen = [], subprocess.Popen

    def broken(command, **keywords):
        started.append(popen([command[0], "-c", program], **keywords))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", broken)
    instance = job_shop(6, 3, 4, 2, seed=1)
    before, after = (prolns.solve(instance, method="rule", bound=seconds) for seconds in (0, 0.6))
    assert after.schedule == before.schedule
    assert after.lower_bound >= before.lower_bound
    assert [process.poll() is not None for process in started] == [True]
