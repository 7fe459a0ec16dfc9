from dataclasses import replace

import pytest

import prolns
from prolns import Instance, Job, Machine, Option
from prolns.problem.instance import NO_DUE_DATE
from tests.conftest import ROOT


@pytest.mark.parametrize("weight", [0, 1])
def test_ties_go_to_the_other_objective(weight):
    """Machines 0 and 1 are equally clean, 2 is dirty, and no job need be late."""
    operation = (Option(2, 4), Option(0, 5), Option(1, 5))
    instance = Instance((Machine(6, 1), Machine(6, 1), Machine(60, 1)), (Job(15, (operation,)),) * 6)
    result = prolns.solve(instance, carbon_weight=weight, iterations=40)
    assert (result.carbon_kg, result.tardiness_penalty, result.optimal) == (pytest.approx(3), 0, True)


@pytest.mark.parametrize("options", [{"carbon_weight": 1}, {"objective": "makespan"}])
def test_tardiness_breaks_the_tie_also_against_a_previous_schedule(options):
    one, long = ((Option(0, 10),),), Job(999, ((Option(1, 100),),))
    shop = Instance((Machine(10, 0.5),) * 2, (Job(15, one, release=5), Job(99, one, release=5), long))
    first = prolns.solve(shop, iterations=2, **options)
    swapped = replace(shop, jobs=(shop.jobs[1], shop.jobs[0], long))
    assert prolns.solve(swapped, previous=first, now=1, iterations=4, **options).tardiness_penalty == 0


def test_the_makespan_invents_no_power_or_due_dates_and_carbon_breaks_its_ties():
    result = prolns.solve(prolns.read(ROOT / "instances/times-only.fjs"), objective="makespan", iterations=1)
    assert (result.carbon_kg, result.energy_kwh, result.tardiness_penalty, result.instance_seed) == (0, 0, 0, None)
    jobs = Job(99, ((Option(0, 10),),)), Job(99, ((Option(1, 1), Option(2, 9)),))
    shop = Instance((Machine(6, 1), Machine(600, 1), Machine(6, 1)), jobs)
    result = prolns.solve(shop, objective="makespan", iterations=100)
    assert (result.objective, result.carbon_kg) == (10, pytest.approx(1.9))


def test_with_no_power_and_no_due_dates_the_work_ends_as_soon_as_it_can():
    shop = prolns.read(ROOT / "instances/job-shop.json")
    bare = Instance(
        tuple(Machine(0, 0) for _ in shop.machines), tuple(Job(NO_DUE_DATE, job.operations) for job in shop.jobs)
    )
    soonest = prolns.solve(bare, objective="makespan", iterations=50).makespan
    assert prolns.solve(bare, iterations=50).makespan == soonest
