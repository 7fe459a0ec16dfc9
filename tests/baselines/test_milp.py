from dataclasses import replace
from random import Random

import pytest

import prolns
from prolns import Instance, Job, Machine, Option
from prolns.baselines import highs
from prolns.baselines.milp import build_model
from prolns.lagrangian.bounds import relaxed_bound
from prolns.problem.generators import flow_shop
from tests import truth


def solve_exactly(shop, known):
    model = build_model(shop, known)
    return model.read(*highs.run(model.arguments, 60))


@pytest.mark.parametrize("seed", range(120))
def test_the_milp_equals_brute_force(seed):
    rng = Random(seed)
    instance, weight = truth.random_shop(seed, 3, 2, 2 + seed % 2), rng.choice([0, 0.1, 0.5, 0.9, 1])
    shop, optimum = truth.tensors(instance, weight), truth.brute_force(instance, weight)

    answer = solve_exactly(shop, known=optimum * rng.uniform(1.01, 3) + 0.01)
    assert truth.plan_value(instance, answer.plan, weight) == pytest.approx(optimum, rel=1e-5, abs=1e-7)
    assert optimum * (1 - 1e-4) - 1e-6 <= answer.bound <= optimum + 1e-12
    if optimum > 0:
        assert optimum * (1 - 1e-4) <= solve_exactly(shop, known=optimum).bound <= optimum


def test_equations_7_and_8_as_printed_give_no_bound():
    """Two jobs of 10 minutes, due at 10, and two machines for both. Side by side, neither is late."""
    options = (Option(0, 10), Option(1, 10))
    instance = Instance((Machine(10, 1),) * 2, (Job(10, (options,)),) * 2)
    shop = truth.tensors(instance, 0)
    assert truth.plan_value(instance, solve_exactly(shop, known=1).plan, 0) == 0 == truth.brute_force(instance, 0)

    # As printed, the two rows do not ask whether the operations use the machine: set x = 1 in them.
    model = build_model(shop, known=1)
    x, constraints = slice(2, 2 + model.usable.sum()), model.arguments["constraints"]  # after the two starts
    for index in (3, 4):
        matrix, lower, upper = constraints[index]
        dense = matrix.toarray()
        upper = upper - dense[:, x].sum(1)
        dense[:, x] = 0
        constraints[index] = dense, lower, upper
    assert model.read(*highs.run(model.arguments, 60)).bound == pytest.approx(0.5, rel=1e-4)  # one job 10 minutes late


def test_a_model_that_is_too_large_is_not_built():
    assert build_model(truth.tensors(flow_shop(100, 60)), known=10.0) is None


@pytest.mark.parametrize("seed", range(60))
def test_no_answer_proves_a_falsehood_at_any_order_of_magnitude(seed):
    """With releases and weights too, and for the makespan. A model may stand aside, but must not lie."""
    rng, instance = Random(seed), truth.random_shop(seed, 3, 2, 2)
    jobs = [
        replace(job, release=rng.choice([0, 0, job.due / 2]), weight=rng.choice([0, 1, 3])) for job in instance.jobs
    ]
    baselines = prolns.Baselines(10.0 ** rng.randint(-6, 6), 10.0 ** rng.randint(-6, 6))
    jobs = tuple(replace(job, release=max(0, job.release)) for job in jobs)
    instance = replace(instance, jobs=jobs, tardiness_rate=10.0 ** rng.randint(-9, 9), baselines=baselines)
    shortest = min(max(row[4] for row in rows) for rows in truth.every_schedule(instance))
    for kind, optimum in (("weighted", truth.brute_force(instance)), ("makespan", shortest)):
        shop = truth.tensors(instance, kind=kind)
        assert relaxed_bound(shop)[0] <= optimum * (1 + 1e-9)
        if optimum > 0 and (model := build_model(shop, 1.1 * optimum)):
            bound = model.read(*highs.run(model.arguments, 60)).bound
            assert bound <= optimum * (1 + 1e-9)
            assert kind == "weighted" or bound == pytest.approx(optimum, rel=1e-3)
