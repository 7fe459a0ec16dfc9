from dataclasses import replace

import pytest

import prolns
from prolns.problem.objective import default_objective
from prolns.problem.result import make_result
from prolns.problem.schedule import Entry, schedule_of
from prolns.support.errors import BoundFault
from tests import truth
from tests.solver.shops import oven


def test_a_bound_above_the_schedule_is_a_fault_and_no_proof():
    instance = truth.two_jobs()
    schedule = schedule_of(instance, [(1, 0, 0, 0), (0, 0, 1, 0), (0, 1, 1, 0)])
    with pytest.warns(BoundFault):
        result = make_result(
            instance, schedule, default_objective(instance), 99.0, method="", seed=0, seconds=0, bound_source="prices"
        )
    assert (result.lower_bound, result.optimal, result.bound_source) == (None, False, "none")


@pytest.mark.parametrize(("start", "past_grid", "saved"), [(40, 0, 19), (80, 10, None)])
def test_a_saving_is_claimed_only_while_the_grid_covers_the_work(start, past_grid, saved):
    """The oven emits 24 kg at once, and 5 kg from minute 40. The grid ends at minute 100."""
    schedule = (Entry(0, 0, 0, start, start + 30),)
    result = make_result(oven(), schedule, default_objective(oven()), 0, method="", seed=0, seconds=0, bound_source="")
    assert (result.minutes_past_grid, result.timing_saved_kg) == (past_grid, pytest.approx(saved))


def scored(shop, schedule, bound=0.0):
    return make_result(shop, schedule, default_objective(shop), bound, method="", seed=0, seconds=0, bound_source="")


@pytest.mark.parametrize(("energy", "saved"), [("processing", 9), ("total", 9 - 7.5)])
def test_the_saving_from_timing_is_net_of_idling(energy, saved):
    """The second load emits 3 kg in place of 12 by waiting for half an hour, in which the oven idles for 7.5 kg."""
    loads = (prolns.Job(999, ((prolns.Option(0, 30),),)),) * 2
    shop = prolns.Instance((prolns.Machine(60, idle_kw=37.5),), loads, grid=prolns.Grid(60, (0.4, 0.1)), energy=energy)
    assert scored(shop, (Entry(0, 0, 0, 0, 30), Entry(1, 0, 0, 60, 90))).timing_saved_kg == pytest.approx(saved)


def test_a_result_with_no_bound_has_no_gap_and_reads_back_with_its_parts(tmp_path):
    shop = truth.two_jobs()
    shop = replace(shop, energy="total", machines=(shop.machines[0], replace(shop.machines[1], restart_kwh=0.5)))
    result = scored(shop, (Entry(0, 0, 1, 0, 8), Entry(0, 1, 1, 13, 16), Entry(1, 0, 0, 0, 5)), bound=None)
    assert (result.lower_bound, result.gap, result.optimal, result.switched_off) == (None, None, False, ((1, 8, 13),))
    assert result.terms == pytest.approx({"carbon": 0.5 * (7.75 + 0.25) / 7.75, "tardiness": 0.5 * 0.9 / 1.2})
    prolns.write_result(shop, result, tmp_path / "result.json")
    assert prolns.read_result(tmp_path / "result.json") == result
