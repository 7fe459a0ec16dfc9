"""What the networks are shown, against values that were worked by hand."""

from dataclasses import replace

import pytest
import torch

import prolns
from prolns import Downtime, Instance, Job, Machine, Option
from prolns.policies.decoding import construct
from prolns.policies.features import table
from prolns.policies.paper_mlp import JOBS, MACHINES
from prolns.policies.registry import make_policy
from prolns.problem.generators import flow_shop, job_shop, with_shifts
from tests import truth
from tests.networks import greedy_value, pool_of, shipped, tie_free_shop


def observed(policy, env):
    return policy.observe(env.state, policy.prepare(env.state.shops))


def candidate(env, job, machine):
    """One move's features, with the logarithm and the factors taken off."""
    (row,) = (
        row for row in env.explain(policy=make_policy("scorer")) if (row["job"], row["machine"]) == (job, machine)
    )
    value = {name: torch.tensor(row[name]) for name in table.table_of("candidate")}
    return {name: float(x.sign() * x.abs().expm1()) / table.table_of("candidate")[name][0] for name, x in value.items()}


def assert_holds(found, expected):
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-5)


def test_the_features_of_a_move_in_an_empty_shop():
    """A typical operation of `two_jobs` takes 4 minutes. Job 1 is due at 2, and can only have machine 0, for 5."""
    expected = {"minutes": 5 / 4, "margin": (2 - 5) / 4, "start": 0, "steps left": 1, "open jobs": 2, "loyalty": 1}
    expected |= {"extra minutes": 0, "extra carbon": 0, "work after": 0, "idle made": 0, "risk": 1, "for makespan": 0}
    assert_holds(candidate(prolns.Env(truth.two_jobs()), 1, 0), expected)


def test_the_features_of_a_move_that_waits_for_its_machine():
    """Machine 0 is busy until minute 5. Job 0, due at 10, could start on machine 1 at once, and end at 8."""
    env = prolns.Env(truth.two_jobs(), objective="makespan")
    env.step(1, 0)
    expected = {"start": 5 / 4, "later than the first": 5 / 4, "past the first end": (5 - 8) / 4, "job's wait": 5 / 4}
    expected |= {"minutes": 1, "work after": 3 / 4, "minutes 0": 3 / 4, "minutes 1": 0, "steps left": 2, "rivals": 0}
    assert_holds(candidate(env, 0, 0), expected | {"open jobs": 1, "for makespan": 1})
    assert_holds(candidate(env, 0, 1), {"start": 0, "minutes": 2, "extra minutes": 1})


def test_the_features_of_rivals_for_one_machine():
    jobs = tuple(Job(0, ((Option(0, minutes),),), weight=weight) for minutes, weight in ((2, 1), (4, 1), (6, 4)))
    expected = {"rivals": 2, "delay to rivals": 2 * 6 / 4, "machine's queue": 12 / 4, "weight": 4 / 2 - 1}
    assert_holds(candidate(prolns.Env(Instance((Machine(10, 0.5),), jobs)), 2, 0), expected)


def test_a_changeover_that_crosses_downtime_delays_the_start_as_in_the_environment():
    """The changeover of 10 minutes stops from 5 to 25, so the operation, which pauses from 32 to 40, starts at 30."""
    downtime = (Downtime(5, 25), Downtime(32, 40))
    machine = Machine(10, 0.5, downtime=downtime, pauses=True, family="a", changeovers={"a": {"b": 10}})
    step = (Option(0, 10),)
    env = prolns.Env(Instance((machine,), (Job(0, (step, step), family="b", lags=(5,)),)))
    assert_holds(candidate(env, 0, 0), {"job's wait": 3, "changeover": 1, "pause": 0.8, "lag": 0.5})


def test_the_papers_state():
    env = prolns.Env(truth.two_jobs())
    env.step(1, 0)
    observation = observed(make_policy("mlp"), env)
    ready, *times = observation.features["state"][0].split([JOBS, MACHINES, JOBS * MACHINES, JOBS, JOBS])
    for part, expected in zip([ready, *(3 * x for x in times)], ([1], [5], [9, 8], [7], [3]), strict=True):
        assert part.tolist() == pytest.approx(expected + [0] * (len(part) - len(expected)))
    assert observation.mask[0].nonzero().flatten().tolist() == [0, 1]


def test_a_graph_policy_is_shown_every_legal_move_and_the_order_of_what_is_placed():
    env = prolns.Env(truth.two_jobs())
    env.step(1, 0)
    env.step(0, 0)
    features, _, _, mask = observed(type("All", (prolns.GraphPolicy,), {"inputs": ("operation", "option")})(), env)
    assert torch.equal(mask, env.mask.flatten(1))
    links = {"job_of": [0, 0, 1], "job_before": [-1, 0, -1], "job_after": [1, -1, -1], "machine_of": [0, -1, 0]}
    links |= {"machine_before": [2, -1, -1], "ready_operation": [1, -1]}
    assert {name: features[name][0].tolist() for name in links} == links
    assert (4 * features["operation"][0, :, -2:]).tolist() == [[5 - 9, 0], [0, 0], [0 - 9, 5 - 9]]  # from minute 9
    assert (4 * features["option"][0, :, :, 1]).tolist() == [[4, 8], [0, 3], [5, 0]]


def test_a_graph_policy_is_shown_the_work_to_come_on_each_machine():
    features = observed(prolns.GraphPolicy(), prolns.Env(truth.two_jobs())).features
    following, fastest, even = (4 * features["move"][0, ..., -3:]).unbind(2)  # [J, M] minutes
    assert following.tolist() == [[0, 3], [0, 0]]
    assert fastest.tolist() == [[4, 3], [5, 0]]
    assert even.tolist() == [[4 / 2, 8 / 2 + 3], [5, 0]]


def test_the_scorer_ignores_numbering_and_the_unit_of_time():
    shop, scorer = tie_free_shop(), shipped("scorer")

    def changed(options):
        return tuple(Option(4 - machine, 60 * minutes) for machine, minutes in reversed(options))

    jobs = [replace(job, due=60 * job.due, operations=tuple(map(changed, job.operations))) for job in shop.jobs]
    other = replace(shop, machines=shop.machines[::-1], jobs=tuple(jobs[::-1]))
    assert greedy_value(scorer, other) == pytest.approx(greedy_value(scorer, shop))


def test_one_checkpoint_trades_carbon_for_tardiness():
    instance, scorer = flow_shop(30, 15, seed=2), shipped("scorer")
    plans = [construct(scorer, truth.tensors(instance, weight).on("cpu")) for weight in (0.1, 0.5, 0.9)]
    schedules = [truth.play(instance, truth.moves_of(instance, plan)) for plan in plans]
    carbon, penalty = zip(*(truth.carbon_and_penalty(instance, rows) for rows in schedules), strict=True)
    assert carbon[0] > carbon[1] > carbon[2]
    assert penalty[0] < penalty[2]


def test_a_new_feature_is_one_line_and_breaks_no_checkpoint(monkeypatch, tmp_path):
    before = make_policy("scorer").eval()
    path = prolns.save_policy(before, tmp_path / "x.pt")
    monkeypatch.setitem(table.CANDIDATE, "end", (1, lambda s, c: c.end - s.now))
    assert make_policy("scorer").actor[0].in_features == before.actor[0].in_features + 1
    assert greedy_value(prolns.load_policy(path), tie_free_shop()) == greedy_value(before, tie_free_shop())


def test_each_shop_of_a_pool_gets_the_multipliers_that_it_would_alone():
    pool = pool_of(job_shop(5, 3, 4, seed=1), with_shifts(job_shop(5, 3, 4, seed=2), 2), job_shop(6, 3, 4, seed=3))
    assert pool.windows.has_downtime.tolist() == [False, True, False]
    scorer = shipped("scorer")
    together = scorer.prepare(pool)
    for s in range(3):
        alone = scorer.prepare(pool[s][None])
        assert together["paid"][s].max() > 0
        for name in ("paid", "to_go_before", "planned_start"):
            torch.testing.assert_close(together[name][s], alone[name][0], rtol=1e-3, atol=1e-3)
