"""The objective's terms of every shape, against plain Python."""

from dataclasses import replace
from random import Random

import pytest
import torch

import prolns
from prolns import Carbon, JobCost, Makespan, ScheduleCost, Tardiness
from prolns.problem.plan import objective_of
from prolns.rl.env import advance, initial_state
from tests import truth
from tests.lns.plans import random_moves_and_plan


def fine(job, end):
    return job.extra["fine"] * (end > job.due)


def sum_of_starts(shop, times):
    return times.start.sum(1)


MIXED = 0.5 * Carbon() + Tardiness() * 2 + Makespan() / 4 + JobCost(fine) + 0.1 * ScheduleCost(sum_of_starts)


def mixed_terms(instance, rows):
    carbon, penalty = truth.carbon_and_penalty(instance, rows)
    ends = {job: end for job, _, _, _, end in sorted(rows)}
    return {
        "carbon": carbon / 2,
        "tardiness": 2 * penalty,
        "makespan": max(ends.values()) / 4,
        "fine": sum(job.extra["fine"] for j, job in enumerate(instance.jobs) if ends[j] > job.due),
        "sum_of_starts": sum(row[3] for row in rows) / 10,
    }


def shop_with_everything(seed):
    instance = truth.with_energy_states(truth.odd_shop(seed, 4, 3, plant=seed % 2), seed)
    return replace(instance, jobs=tuple(replace(job, extra={"fine": j + 1}) for j, job in enumerate(instance.jobs)))


@pytest.mark.parametrize("seed", range(24))
def test_a_plan_with_waits_costs_what_plain_python_says(seed):
    instance, rng = shop_with_everything(seed), Random(seed)
    moves, plan = random_moves_and_plan(instance, rng)
    holds = [rng.choice([0, rng.randint(0, 200)]) for _ in moves]
    plan.hold[0, plan.order[0]] = torch.tensor(holds).double()
    rows = truth.play(instance, moves, holds)
    assert objective_of(truth.tensors(instance), plan).item() == pytest.approx(truth.value(instance, rows))
    mixed = objective_of(truth.tensors(instance, kind=MIXED), plan).item()
    assert mixed == pytest.approx(sum(mixed_terms(instance, rows).values()))


@pytest.mark.parametrize("seed", range(12))
def test_an_episodes_rewards_sum_to_minus_the_objective(seed):
    instance = shop_with_everything(seed)
    moves = truth.random_moves(instance, Random(seed))
    state, total = initial_state(truth.tensors(instance, kind=MIXED)[None], torch.tensor([0])), 0
    for job, machine in moves:
        state, step = advance(state, torch.tensor([job]), torch.tensor([machine]))
        total -= step.reward.item()
    assert total == pytest.approx(sum(mixed_terms(instance, truth.play(instance, moves)).values()))


@pytest.mark.parametrize("method", ["full", "rule", "policy", "lns", "paper"])
def test_every_method_goes_by_the_terms_also_after_a_fixed_past(method):
    instance = shop_with_everything(3)
    first = prolns.solve(instance, objective=MIXED, method=method, iterations=2)
    again = prolns.solve(instance, objective=MIXED, method=method, iterations=2, previous=first, now=first.makespan / 3)
    for result in first, again:
        assert result.terms == pytest.approx(mixed_terms(instance, result.schedule))
        assert [entry for entry in result.trace if "objective" in entry][-1]["objective"] == pytest.approx(
            result.objective
        )
        assert (result.lower_bound, result.gap, result.optimal) == (None, None, False)
    assert again.objective <= first.objective + 1e-9


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", ["flow-time", "late-jobs", "max-tardiness"])
def test_a_named_objective_reaches_brute_force_under_a_valid_bound(name, seed):
    instance = truth.random_shop(seed)

    def value(rows):
        ends = [(instance.jobs[j], end) for j, end in {job: end for job, _, _, _, end in sorted(rows)}.items()]
        return {
            "flow-time": sum(end - job.release for job, end in ends),
            "late-jobs": sum(end > job.due + 1e-9 for job, end in ends),
            "max-tardiness": max(0, *(end - job.due for job, end in ends)),
        }[name]

    optimum = min(map(value, truth.every_schedule(instance)))
    result = prolns.solve(instance, objective=name, iterations=2)
    assert result.objective == pytest.approx(optimum) == value(result.schedule)
    # Without the enumeration, the bound is that of the prices.
    priced = prolns.solve(instance, objective=name, iterations=1, parameters={"shares.enumeration": 0})
    assert priced.lower_bound <= optimum + 1e-9


def test_earliness_is_refused_unless_it_says_that_it_falls_and_then_the_job_waits():
    shop = prolns.Instance((prolns.Machine(1, 1),), (prolns.Job(50, ((prolns.Option(0, 10),),)),))

    def off_time(job, end):
        return (end - job.due).abs()

    with pytest.raises(prolns.InputError, match="rises=False"):
        prolns.solve(shop, objective=JobCost(off_time))
    result = prolns.solve(shop, objective=JobCost(off_time, rises=False), iterations=2)
    assert (result.schedule[0].end, result.lower_bound) == (pytest.approx(50), None)


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (JobCost(lambda job, end: end.sum()), "shape"),
        (JobCost(lambda job, end: end / 0), "finite"),
        (ScheduleCost(lambda shop, times: times.end[:, 0] * torch.nan), "not a number"),
        (-1 * Carbon(), "Carbon"),
    ],
)
def test_a_term_that_cannot_be_minimised_is_refused(objective, cause):
    with pytest.raises(prolns.InputError, match=cause):
        prolns.solve(truth.two_jobs(), objective=objective, iterations=1)


def test_terms_that_share_a_name_add_up():
    def carbon(job, end):
        return torch.ones_like(end)

    def tardiness(shop, times):
        return torch.full_like(times.end[:, 0], 100)

    instance, kind = shop_with_everything(0), Carbon() + Tardiness() + JobCost(carbon) + ScheduleCost(tardiness)
    result = prolns.solve(instance, objective=kind, method="rule")
    by_hand = {"carbon": result.carbon_kg + len(instance.jobs), "tardiness": result.tardiness_penalty + 100}
    assert result.terms == pytest.approx(by_hand)
    assert result.trace[-1]["objective"] == pytest.approx(result.objective)


def test_an_objective_of_0_is_not_optimal_above_its_bound():
    nothing = ScheduleCost(lambda shop, times: 0 * times.end[:, 0], least=-5)
    result = prolns.solve(truth.two_jobs(), objective=nothing, method="rule")
    assert (result.objective, result.lower_bound, result.optimal) == (0, -5, False)
