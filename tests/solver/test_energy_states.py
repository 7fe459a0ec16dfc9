"""Solving shops whose machines idle, are switched off, and stand in a building."""

from dataclasses import replace
from itertools import product

import pytest

import prolns
from prolns import Instance, Job, Machine, Option
from prolns.problem.generators import job_shop
from tests import truth
from tests.solver.shops import ran


def oven(first_due, **machine):
    """Two loads of 30 kg. The second arrives four hours after the first could end, and idling emits 15 kg an hour."""
    load = ((Option(0, 60),),)
    jobs = Job(first_due, load), Job(360, load, release=300)
    return Instance((Machine(60, 0.5, idle_kw=30, **machine),), jobs, tardiness_rate=100)


@pytest.mark.parametrize("method", ["full", "rule", "policy", "lns"])
def test_a_load_that_may_wait_leaves_no_idling(method):
    result = prolns.solve(oven(first_due=999), method=method, iterations=2)
    assert (result.carbon_kg, result.tardiness_penalty) == (pytest.approx(60), 0)


@pytest.mark.parametrize(("machine", "carbon_kg"), [({}, 120), ({"restart_kwh": 20, "restart_minutes": 240}, 70)])
def test_idling_that_cannot_be_avoided_is_counted_and_bounded(machine, carbon_kg):
    result = prolns.solve(oven(first_due=60, **machine), iterations=2)
    assert result.carbon_kg == pytest.approx(carbon_kg)
    assert 0.5 + 1e-3 < result.lower_bound <= result.objective  # 0.5 is processing alone


def test_a_gap_that_began_in_the_past_counts():
    first = prolns.solve(oven(first_due=60), iterations=1)
    again = prolns.solve(oven(first_due=60), previous=first, now=200, iterations=1)
    assert again.carbon_kg == pytest.approx(120)
    assert ran(again)["rules"]["objective"] == pytest.approx(again.objective)


def test_the_building_makes_the_fast_machine_worth_its_carbon():
    shop = Instance((Machine(6, 1), Machine(60, 1)), (Job(999, ((Option(0, 60), Option(1, 10)),)),))
    assert [prolns.solve(replace(shop, facility_kw=kw), iterations=1).carbon_kg for kw in (0, 12)] == [6, 12]


@pytest.mark.parametrize("seed", range(12))
def test_it_reaches_the_best_of_all_whole_minutes_under_a_valid_bound(seed):
    instance = job_shop(2, 2, 2, 2, (1, 3), seed)
    jobs = [
        replace(job, release=5 * j, due=4 + 5 * j, operations=job.operations[:2]) for j, job in enumerate(instance.jobs)
    ]
    instance = truth.with_energy_states(replace(instance, jobs=tuple(jobs)), seed)
    orders = [[(row[0], row[2]) for row in rows] for rows in truth.every_schedule(instance)]
    holds = list(product(range(0, 9, 2), repeat=len(instance.operations) - 1))
    known = min(truth.value(instance, truth.play(instance, moves, (*hold, 0))) for moves in orders for hold in holds)
    result = prolns.solve(instance, iterations=20, parameters={"shares.policy": 0})
    assert result.lower_bound <= result.objective <= known + 1e-9


def test_a_job_shop_emits_far_less_than_if_only_processing_were_minimised():
    shop = job_shop(10, 6, 5, 3, (1, 9), seed=1)
    machines = tuple(replace(machine, idle_kw=machine.power_kw / 2) for machine in shop.machines)
    shop = replace(shop, machines=machines, jobs=tuple(replace(job, due=200) for job in shop.jobs), energy="total")
    blind = prolns.solve(shop, energy="processing", iterations=5)
    result = prolns.solve(shop, iterations=100, parameters={"shares.search": 0.2})
    assert result.carbon_kg < 0.9 * sum(blind.carbon_parts.values())
    assert result.gap < 0.02
