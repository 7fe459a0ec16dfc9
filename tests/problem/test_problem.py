from dataclasses import replace
from random import Random

import pytest
import torch

from prolns import Baselines, InputError, Instance, Job, Machine, Option
from prolns.problem.feasibility import check
from prolns.problem.generators import paper_pool, sd1_shop, sd2_shop, taillard_shop
from prolns.problem.metrics import measure
from prolns.problem.mixtures import varied_shop
from prolns.problem.objective import PAPER_BASELINES, derived_baselines, paper_baselines
from prolns.problem.plan import objective_of, plan_from_times
from prolns.problem.schedule import Entry
from tests import truth

GOOD = (Entry(0, 0, 0, 5, 9), Entry(0, 1, 1, 9, 12), Entry(1, 0, 0, 0, 5))


def test_figures_by_hand():
    figures = measure(truth.two_jobs(), (Entry(0, 0, 1, 0, 8), Entry(0, 1, 1, 13, 16), Entry(1, 0, 0, 0, 5)))
    assert figures.carbon_kg == pytest.approx(5 + 11 * 0.25)
    assert figures.energy_kwh == pytest.approx(5 + 11 * 0.5)
    assert figures.idle_energy_kwh == pytest.approx(5 * 12 / 60)
    assert figures.tardiness_penalty == pytest.approx(0.1 * (6 + 3))
    assert figures.makespan == 16


def test_baselines_by_hand():
    shop = truth.two_jobs()
    assert derived_baselines(shop) == Baselines(2 + 0.75 + 5, 0.1 * 12)
    assert derived_baselines(replace(shop, machines=(Machine(0, 0),) * 2, tardiness_rate=0)) == Baselines(1, 1)
    assert paper_baselines(replace(shop, machines=shop.machines * 26)) == PAPER_BASELINES[60]


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        (GOOD[:2], "is not scheduled"),
        ((*GOOD, GOOD[0]), "twice"),
        ((*GOOD, Entry(2, 0, 0, 20, 21)), "not in the instance"),
        ((*GOOD[:2], Entry(1, 0, 1, 0, 5)), "cannot run on machine 1"),
        ((*GOOD[:2], Entry(1, 0, 0, 0, 4)), "takes 5 minutes"),
        ((*GOOD[:2], Entry(1, 0, 0, float("nan"), 5)), "takes 5 minutes"),
        ((*GOOD[:2], Entry(1, 0, 0, -1, 4)), "before its job is ready"),
        ((GOOD[0], Entry(0, 1, 1, 8, 11), GOOD[2]), "before its job is ready"),
        ((*GOOD[:2], Entry(1, 0, 0, 1, 6)), "overlap"),
    ],
)
def test_check_names_the_broken_rule(schedule, cause):
    check(truth.two_jobs(), GOOD)
    with pytest.raises(InputError, match=cause):
        check(truth.two_jobs(), schedule)


@pytest.mark.parametrize(
    "options",
    [
        (),
        (Option(2, 1),),
        (Option(0, -1),),
        (Option(0, float("nan")),),
        (Option(0, 1), Option(0, 2)),
        (Option(0.5, 1),),
    ],
)
def test_an_instance_checks_itself(options):
    with pytest.raises(InputError, match="job 0, operation 0"):
        Instance((Machine(1, 1),) * 2, (Job(0, (options,)),))


@pytest.mark.parametrize("seed", range(50))
def test_the_decoder_agrees_with_plain_python(seed):
    instance = (truth.calendar_shop if seed % 2 else truth.random_shop)(seed, 6, 4, 4)
    shop, rng = truth.tensors(instance, 0.3), torch.Generator().manual_seed(seed)
    time, choice = torch.rand(2, 4, shop.n_operations, generator=rng)
    plan = plan_from_times(shop, time, (choice * shop.allowed.sum(1)).long())
    for row, value in enumerate(objective_of(shop, plan).tolist()):
        rows = truth.play(instance, truth.moves_of(instance, plan, row))
        assert value == pytest.approx(truth.value(instance, rows, 0.3))
        assert list(truth.scheduled(instance, plan, row)) == [pytest.approx(one) for one in sorted(rows)]


def test_the_paper_pool_has_the_papers_ranges():
    pool = paper_pool()
    assert len(pool) == 20
    assert all(90 <= len(shop.jobs) <= 110 and 54 <= len(shop.machines) <= 66 for shop in pool)
    assert all(len(job.operations) == 5 for shop in pool for job in shop.jobs)
    operations = [options for shop in pool for options in shop.operations]
    assert (min(map(len, operations)), max(map(len, operations))) == (3, 62)
    assert {option.minutes for options in operations for option in options} == set(range(5, 36))


def test_the_generator_is_seeded():
    assert varied_shop(Random(1)) == varied_shop(Random(1)) != varied_shop(Random(2))


def test_the_published_generators_keep_to_their_ranges():
    sd1, sd2, jsp = (make(30, 10) for make in (sd1_shop, sd2_shop, taillard_shop))
    assert {len(job.operations) for job in sd1.jobs} == {8, 9, 10, 11, 12}
    assert {minutes for options in sd1.operations for _, minutes in options} == set(range(1, 21))
    assert {minutes for options in sd2.operations for _, minutes in options} == set(range(1, 100))
    assert set(map(len, sd1.operations)) == set(map(len, sd2.operations)) == set(range(1, 11))
    assert all(sorted(machine for ((machine, _),) in job.operations) == list(range(10)) for job in jsp.jobs)
