import pytest

import prolns
from prolns import InputError, Instance, Job, Machine, Option
from prolns.problem.generators import flow_shop, job_shop
from prolns.solver.options import Options
from tests import truth
from tests.solver.shops import oven


@pytest.mark.parametrize("method", ["full", "paper", "policy", "rule", "lns"])
@pytest.mark.parametrize("seed", range(15))
def test_every_method_gives_a_feasible_schedule_with_true_figures(method, seed):
    instance, weight = (
        (truth.calendar_shop if seed >= 10 else truth.random_shop)(seed, 6, 3, 4),
        (0, 0.2, 0.5, 0.9, 1)[seed % 5],
    )
    result = prolns.solve(instance, method=method, carbon_weight=weight, iterations=6)
    truth.assert_feasible(instance, result.schedule)
    assert (result.carbon_kg, result.tardiness_penalty) == pytest.approx(
        truth.carbon_and_penalty(instance, result.schedule)
    )
    assert result.objective == pytest.approx(truth.value(instance, result.schedule, weight))
    assert result.bound_source != "none"  # which a bound above the schedule would leave


@pytest.mark.parametrize("method", ["full", "paper", "policy", "rule"])
@pytest.mark.parametrize("seed", range(3))
def test_every_method_serves_changeovers_lags_and_pauses(method, seed):
    instance = truth.odd_shop(seed, 6, 3, plant=True)
    result = prolns.solve(instance, method=method, iterations=3)
    truth.assert_feasible(instance, result.schedule)
    assert result.objective == pytest.approx(truth.value(instance, result.schedule))


@pytest.mark.parametrize("method", ["full", "paper", "policy", "rule", "lns"])
@pytest.mark.parametrize("seed", range(4))
def test_the_makespan_works_in_every_method(method, seed):
    instance = (truth.calendar_shop if seed % 2 else truth.random_shop)(seed, 3, 2, 2)
    result = prolns.solve(instance, method=method, objective="makespan", iterations=15)
    optimum = min(max(row[4] for row in rows) for rows in truth.every_schedule(instance))
    truth.assert_feasible(instance, result.schedule)
    assert result.lower_bound <= optimum + 1e-9 <= result.objective + 2e-9 == pytest.approx(result.makespan)
    assert method != "full" or result.objective == pytest.approx(optimum)


@pytest.mark.parametrize("method", ["full", "policy", "rule"])
def test_a_schedule_waits_for_the_cleanest_minutes_and_says_what_that_saves(method):
    result = prolns.solve(oven(), method=method, iterations=2)
    assert result.schedule[0][3:] == (40, 70)
    assert (result.carbon_kg, result.timing_saved_kg) == pytest.approx((20 * 0.1 + 10 * 0.3, 18 + 6 - 5))


@pytest.mark.parametrize("method", ["policy", "full"])
@pytest.mark.parametrize("family", [None, "red"])
def test_changeovers_that_never_apply_cost_nothing(method, family):
    machine = prolns.Machine(10, 0.5, changeovers={"red": {"blue": 30}})
    shop = prolns.Instance((machine,), (prolns.Job(5, ((prolns.Option(0, 5),),), family=family),) * 2)
    result = prolns.solve(shop, method=method, iterations=2)
    assert (result.makespan, result.changeovers) == (10, 0)


@pytest.mark.parametrize("method", ["full", "policy", "rule"])
def test_a_bank_of_equal_machines_is_used_whole(method):
    options = tuple(Option(machine, 7) for machine in range(40))
    shop = Instance((Machine(6, 1),) * 40, (Job(14, (options, options)),) * 40)
    assert prolns.solve(shop, method=method, iterations=1).tardiness_penalty == 0


def test_samples_never_lose_to_the_greedy_pass():
    one, many = (prolns.solve(job_shop(8, 4, 5), method="policy", samples=n, iterations=1) for n in (1, 32))
    assert many.objective < one.objective


def test_a_shop_too_large_for_the_mlp_is_refused_by_paper_and_solved_by_full():
    instance = flow_shop(111, 4, n_stages=1)
    with pytest.raises(InputError, match="at most 110 jobs and 66 machines"):
        prolns.solve(instance, method="paper")
    truth.assert_feasible(instance, prolns.solve(instance, iterations=1).schedule)


def test_the_policy_has_no_default_time_limit_and_says_how_it_was_decoded():
    assert Options(method="policy").seconds_for(10) == float("inf")
    result = prolns.solve(job_shop(5, 3, 3), method="policy", beam=3, moves="non-delay")
    assert result.decoding == "beam of 3, non-delay moves"
    assert "in parallel" in prolns.solve(flow_shop(111, 4, n_stages=1), method="policy").decoding


def test_an_operator_that_changes_the_shop_in_place_is_refused():
    def careless(state, count, generator):
        state.shop.minutes.mul_(0.5)
        return prolns.lns.DESTROY["random"](state, count, generator)

    with pytest.raises(prolns.InputError, match=r"shop\.minutes"):
        prolns.solve(truth.two_jobs(), method="lns", destroy=careless, iterations=2)


def test_the_lns_reports_each_round_and_operator_and_takes_an_acceptance_and_a_selection():
    class Second:
        def choose(self):
            return 1

        def update(self, operator, gained):
            pass

    def only_gains(gain, progress, generator):
        return 0 * gain

    shop = truth.random_shop(1, 8, 3, 4)
    options = {"destroy": "random", "selection": Second(), "acceptance": only_gains}
    start, entry = prolns.solve(shop, method="lns", iterations=6, **options).trace[:2]
    assert len(entry["rounds"]) == 6 and entry["rounds"] == sorted(entry["rounds"], reverse=True)
    assert [(row["name"], row["uses"]) for row in entry["operators"]] == [("random + greedy", 0), ("random + shift", 6)]
    assert entry["operators"][1]["gain"] == pytest.approx(start["objective"] - entry["objective"], abs=1e-5)


def test_the_rule_that_won_is_named():
    assert "most work remaining" in prolns.solve(truth.two_jobs(), method="rule", objective="makespan").how
