"""Changeovers, lags and pauses, in every method."""

from dataclasses import replace
from random import Random

import pytest
import torch
from prolns.lns.rounds import play_round

import prolns
from prolns import Downtime, Instance, Job, Machine, Option
from prolns.lns import tabu
from prolns.lns.annealing import KINDS, RUNS
from prolns.lns.calendar_table import CalendarTable
from prolns.lns.moves import make_menu
from prolns.lns.population import Layout, Population
from prolns.lns.ticks import Problem
from prolns.problem.feasibility import check
from prolns.problem.generators import job_shop
from prolns.problem.plan import decode, eager_plan, ends_of, objective_of
from prolns.problem.transforms import with_changeovers, with_shifts
from prolns.solver import tuning
from prolns.support.clock import Budget
from tests import truth


def random_plan(instance, rng):
    moves, following = truth.random_moves(instance, rng), [0]
    for job in instance.jobs:
        following.append(following[-1] + len(job.operations))
    order, option = [], [0] * len(moves)
    for job, machine in moves:
        order.append(following[job])
        option[order[-1]] = [m for m, _ in instance.operations[order[-1]]].index(machine)
        following[job] += 1
    return moves, eager_plan(torch.tensor([order]), torch.tensor([option]))


def paint_shop():
    booth = Machine(60, 1, family="white", changeovers={"white": {"black": 10}, "black": {"white": 60}}, pauses=True)
    jobs = (
        Job(0, ((Option(0, 25),), (Option(0, 14),)), family="black", lags=(30,)),
        Job(0, ((Option(0, 5),),), family="white"),
    )
    return Instance((replace(booth, downtime=(Downtime(12, 20), Downtime(40, 50))),), jobs)


def test_by_hand():
    """White first. The changeover takes 5 to 12 and 20 to 23; black then pauses from 40 to 50, and lags until 88."""
    result = prolns.solve(paint_shop(), iterations=2)
    assert [row[3:] for row in result.schedule] == [(23, 58), (88, 102), (0, 5)]
    assert (result.carbon_kg, result.changeovers, result.changeover_minutes) == (44, 1, 10)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(22, 57), (88, 102), (0, 5)], "no 10 minutes to change from white to black"),
        ([(23, 58), (87, 101), (0, 5)], "before its job is ready at 88"),
        ([(23, 48), (88, 102), (0, 5)], "takes 25 minutes"),
    ],
)
def test_the_check_names_what_is_broken(rows, cause):
    good = prolns.solve(paint_shop(), method="rule").schedule
    with pytest.raises(prolns.InputError, match=cause):
        check(
            paint_shop(),
            tuple(row._replace(start=start, end=end) for row, (start, end) in zip(good, rows, strict=True)),
        )


@pytest.mark.parametrize("seed", range(16))
def test_the_decoder_and_the_environment_agree_with_plain_python(seed):
    instance = truth.odd_shop(seed, 4, 3, plant=True, calendar=seed % 4 > 0)
    (moves, plan), shop, env = random_plan(instance, Random(seed)), truth.tensors(instance), prolns.Env(instance)
    rows = truth.play(instance, moves)
    assert ends_of(shop, plan.option, decode(shop, plan))[0].tolist() == pytest.approx([row[4] for row in sorted(rows)])
    assert float(objective_of(shop, plan)) == pytest.approx(truth.value(instance, rows))
    assert sum(float(env.step(*move).reward) for move in moves) == pytest.approx(-truth.value(instance, rows), rel=1e-4)
    assert sum(env.schedule(), ()) == pytest.approx(sum(sorted(rows), ()))


@pytest.mark.parametrize("method", ["full", "paper", "policy", "rule"])
@pytest.mark.parametrize("seed", range(3))
def test_every_method_gives_a_feasible_schedule_and_true_figures(method, seed):
    instance = truth.odd_shop(seed, 6, 3, plant=True)
    result = prolns.solve(instance, method=method, iterations=3)
    truth.assert_feasible(instance, result.schedule)
    assert result.objective == pytest.approx(truth.value(instance, result.schedule))


@pytest.mark.parametrize(("calendar", "looked_up"), [(False, False), (True, False), (True, True)])
def test_every_kind_of_move_is_timed_exactly(calendar, looked_up):
    instance = with_changeovers(
        with_shifts(job_shop(7, 3, 3, seed=2), 1) if calendar else job_shop(7, 3, 3, seed=2), 3, 4
    )
    instance = replace(instance, jobs=(replace(instance.jobs[0], family=None), *instance.jobs[1:]))
    exact, rng = truth.tensors(instance), torch.Generator().manual_seed(0)
    calendar = CalendarTable.of(exact, 3000, 1e9) if looked_up else None
    assert bool(calendar) == looked_up
    problem = Problem(exact.on("cpu"), 1000, 1, calendar=calendar)
    chains, moved = Population.from_plan(problem, random_plan(instance, Random(0))[1]), 0
    for kind in (*RUNS, *KINDS, *RUNS):
        before = chains
        chains, _ = play_round(
            Layout(problem, chains),
            make_menu(problem, problem.cost, rng),
            kind._replace(length=min(3, kind.length)),
            64,
            0.05,
            rng,
        )
        moved += kind.run and not torch.equal(before.start, chains.start)
        value = float(Layout(problem, chains).objective()) + problem.fixed_cost
        assert value == pytest.approx(float(objective_of(exact, chains.plan(problem))), rel=1e-4)
    assert moved


@pytest.mark.parametrize("seed", range(6))
def test_the_tabu_search_finds_the_least_makespan(seed):
    instance, heard = truth.odd_shop(seed, 3, 2, plant=True, calendar=False), []
    shop = truth.tensors(instance, kind="makespan").on("cpu")
    plan = tabu.tabu_search(shop, random_plan(instance, Random(0))[1], Budget(1, 60), 0, heard.append)
    least = min(max(row[4] for row in rows) for rows in truth.every_schedule(instance))
    assert heard[-1] == pytest.approx(least, rel=1e-3) == float(objective_of(shop, plan))


@pytest.mark.parametrize("seed", range(4))
def test_highs_proves_the_optimum_with_lags(seed):
    plant = truth.odd_shop(seed, 3, 2, plant=True, calendar=False)
    instance = replace(plant, machines=tuple(replace(machine, changeovers=None) for machine in plant.machines))
    result = prolns.solve(instance, method="rule", bound=20)
    assert result.optimal
    assert result.objective == pytest.approx(truth.brute_force(instance), rel=1e-4)


def test_pieces_of_a_large_plant_keep_families_and_lags(monkeypatch):
    monkeypatch.setattr(tuning, "PIECE", 20)
    instance = with_changeovers(job_shop(30, 5, 4, seed=1), 4, 2)
    result = prolns.solve(instance, iterations=6)
    truth.assert_feasible(instance, result.schedule)
    assert result.objective < prolns.solve(instance, method="rule", iterations=1).objective


@pytest.mark.parametrize("seed", range(6))
def test_planning_again_keeps_the_past_and_its_families(seed):
    instance = truth.odd_shop(seed, 4, 3, plant=True)
    first = prolns.solve(instance, iterations=3)
    now = sorted(row.start for row in first.schedule)[len(first.schedule) // 2] + 0.01
    again = prolns.solve(instance, previous=first, now=now, iterations=3)
    truth.assert_feasible(instance, again.schedule)
    assert {row for row in first.schedule if row.start < now} == {row for row in again.schedule if row.start < now}
    assert again.objective <= first.objective * (1 + 1e-9)


def test_a_job_that_can_go_last_moves_nothing():
    shop = replace(job_shop(10, 5, 5, seed=3), baselines=prolns.Baselines(100, 50))
    shop = replace(shop, jobs=tuple(replace(job, due=5000) for job in shop.jobs))
    first = prolns.solve(shop, iterations=5)
    again = prolns.solve(replace(shop, jobs=(*shop.jobs, shop.jobs[0])), previous=first, iterations=5)
    assert (first.optimal, again.optimal, again.moved) == (True, True, 0)


def test_planning_again_after_a_month_remembers_the_nights():
    nightly, month = Machine(10, 0.5, downtime=(Downtime(960, 1440, 1440),)), 30 * 1440
    old, new = Job(100, ((Option(0, 10),),)), Job(month + 1000, ((Option(0, 60), Option(1, 61)),))
    first = prolns.solve(Instance((nightly, Machine(10, 0.5)), (old,)), iterations=1)
    again = prolns.solve(
        Instance((nightly, Machine(10, 0.5)), (old, new)), previous=first, now=month + 930, iterations=2
    )
    assert again.schedule[1][2:] == (1, month + 930, month + 991)


@pytest.mark.parametrize("options", [{"carbon_weight": 1}, {"objective": "makespan"}])
def test_lateness_breaks_the_tie_also_against_a_previous_schedule(options):
    one, long = ((Option(0, 10),),), Job(999, ((Option(1, 100),),))
    shop = Instance((Machine(10, 0.5),) * 2, (Job(15, one, release=5), Job(99, one, release=5), long))
    first = prolns.solve(shop, iterations=2, **options)
    swapped = replace(shop, jobs=(shop.jobs[1], shop.jobs[0], long))
    assert prolns.solve(swapped, previous=first, now=1, iterations=4, **options).tardiness_penalty == 0


@pytest.mark.parametrize("method", ["policy", "full"])
@pytest.mark.parametrize("family", [None, "red"])
def test_changeovers_that_never_apply_cost_nothing(method, family):
    machine = prolns.Machine(10, 0.5, changeovers={"red": {"blue": 30}})
    shop = prolns.Instance((machine,), (prolns.Job(5, ((prolns.Option(0, 5),),), family=family),) * 2)
    result = prolns.solve(shop, method=method, iterations=2)
    assert (result.makespan, result.changeovers) == (10, 0)
