from dataclasses import replace
from random import Random

import pytest

from prolns import Downtime, Grid, Instance, Job, Machine, Option
from prolns.problem.metrics import measure
from prolns.problem.schedule import Actual, Entry
from tests import truth


def test_a_schedule_measures_as_worked_by_hand():
    metrics = measure(truth.two_jobs(), (Entry(0, 0, 1, 0, 8), Entry(0, 1, 1, 13, 16), Entry(1, 0, 0, 0, 5)))
    assert metrics.carbon_kg == pytest.approx(5 + 11 * 0.25)
    assert metrics.energy_kwh == pytest.approx(5 + 11 * 0.5)
    assert metrics.idle_energy_kwh == pytest.approx(5 * 12 / 60)
    assert metrics.tardiness_penalty == pytest.approx(0.1 * (6 + 3))
    assert metrics.makespan == 16


LOADS = Entry(0, 0, 0, 30, 90), Entry(1, 0, 0, 330, 390)  # the oven waits for four hours between them


def two_loads(grid=None, **oven):
    """Each load is 60 kWh. The oven idles at 30 kW, and a second machine is never used."""
    machines = Machine(60, None if grid else 0.5, idle_kw=30, **oven), Machine(60, 0.1, idle_kw=30)
    return Instance(machines, (Job(999, ((Option(0, 60),),)),) * 2, grid=grid)


@pytest.mark.parametrize(
    ("oven", "idling", "restarts"),
    [
        ({}, 120, 0),
        ({"downtime": (Downtime(100, 160), Downtime(0, 30))}, 90, 0),
        ({"restart_kwh": 20, "restart_minutes": 240}, 0, 20),
        ({"restart_kwh": 20, "restart_minutes": 241}, 120, 0),
        ({"restart_kwh": 120}, 120, 0),
        ({"restart_kwh": 100, "downtime": (Downtime(100, 160),)}, 90, 0),
    ],
    ids=["idles", "not in downtime", "off", "too short", "no gain", "no gain for its downtime"],
)
def test_between_two_loads_an_oven_idles_or_is_switched_off(oven, idling, restarts):
    metrics = measure(two_loads(**oven), LOADS)
    assert metrics.energy_parts == {"processing": 120, "idling": idling, "restarts": restarts, "building": 0}
    assert (metrics.energy_kwh, metrics.carbon_kg) == (120 + idling + restarts, 60 + (idling + restarts) / 2)
    assert metrics.switched_off == (((0, 90, 330),) if restarts else ())


@pytest.mark.parametrize(("last", "idling", "restarts"), [(0.1, 0, 5), (0.9, 24, 0)])
def test_a_restart_emits_at_the_moment_at_which_the_gap_ends(last, idling, restarts):
    parts = measure(two_loads(Grid(330, (0.2, last)), restart_kwh=50), LOADS).carbon_parts
    assert (parts["idling"], parts["restarts"]) == pytest.approx((idling, restarts))


@pytest.mark.parametrize(("grid", "kg"), [(None, 390 * 0.3), (Grid(100, (0.2, 0.6)), 20 + 60 + 190 * 0.4)])
def test_the_building_draws_from_minute_0_to_the_last_end(grid, kg):
    assert measure(replace(two_loads(grid), facility_kw=60), LOADS).carbon_parts["building"] == pytest.approx(kg)


def test_processing_counts_alone_if_the_instance_says_so_and_the_rest_is_still_shown():
    metrics = measure(replace(two_loads(), energy="processing", facility_kw=60), LOADS)
    assert (metrics.carbon_kg, metrics.energy_kwh, metrics.carbon_parts["idling"]) == (60, 120, 60)


def test_a_machine_does_not_idle_while_one_of_two_overlapping_facts_runs():
    shop = replace(two_loads(), jobs=two_loads().jobs * 2)
    facts = Actual(0, 0, 0, 0, 100), Actual(1, 0, 0, 10, 20), Actual(2, 0, 0, 110, 120)
    assert measure(shop, facts).idle_energy_kwh == 5


@pytest.mark.parametrize("seed", range(30))
def test_total_carbon_agrees_with_the_independent_sum(seed):
    rng = Random(seed)
    shop = truth.with_energy_states(truth.odd_shop(seed, 5, 3, plant=seed % 2), seed)
    rows = truth.play(shop, truth.random_moves(shop, rng), [rng.uniform(0, 200) for _ in shop.operations])
    assert measure(shop, [Entry(*row) for row in rows]).carbon_kg == pytest.approx(
        truth.carbon_and_penalty(shop, rows)[0]
    )
