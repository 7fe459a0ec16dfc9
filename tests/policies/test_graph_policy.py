"""Every column that a `GraphPolicy` is shown, against values that were worked by hand, in units of 10 minutes."""

from dataclasses import replace

import pytest
import torch

import prolns
from prolns import Job, Option
from prolns.policies.graph_policy import COLUMNS
from tests.policies.features.by_hand import PLAIN, A, B, route, shop


class Everything(prolns.GraphPolicy):
    inputs = ("operation", "option")


def two_jobs_left(objective="weighted"):
    """Machine C has no work at all. The typical cost is 0.3 * 10 + 0.5 * 2 * 0.15 * 2 * 10 = 6.

    job  operations  placed       ready  to do                            due  weight
    0    0, 1, 2     A, 1 to 2    2.5    A 1 or B 3; a lag of 0.2; B 1    6    1
    1    3                        0      A 1.5, after a changeover of 1   2    4
    2    4           B, 0 to 0.5                                               2
    3    5           A, 0 to 1                                                 1

    Job 0 could start at 2.5 on A or on B, which is "now". Job 1 could start on A at 2 + 1.
    """
    machines = replace(PLAIN, family="a", changeovers={"a": {"b": 10}}), PLAIN, PLAIN
    jobs = (
        Job(60, ((Option(A, 10),), (Option(A, 10), Option(B, 30)), (Option(B, 10),)), lags=(5, 2)),
        Job(20, route((A, 15)), weight=4, family="b"),
        Job(90, route((B, 5)), weight=2),
        Job(90, route((A, 10))),
    )
    env = prolns.Env(shop(machines, jobs, rate=0.15), objective=objective)
    for job, machine in ((3, A), (0, A), (2, B)):
        env.step(job, machine)
    return env


def observed(env):
    policy = Everything()
    return policy.observe(env.state, policy.prepare(env.state.shops))


def assert_columns(table, kind, expected):
    assert tuple(expected) == COLUMNS[kind]
    for (name, values), column in zip(expected.items(), table.unbind(-1), strict=True):
        assert column.flatten().tolist() == pytest.approx(torch.tensor(values).flatten().tolist(), abs=1e-5), name


def test_every_legal_move_is_offered():
    env = two_jobs_left()
    _, job, machine, mask = observed(env)
    assert list(zip(job[mask].tolist(), machine[mask].tolist(), strict=True)) == [(0, A), (0, B), (1, A)]
    assert torch.equal(mask, env.mask.flatten(1))


def test_the_columns_of_moves():
    expected = {  # jobs 0 and 1, each on A and on B
        "legal": [[1, 1], [1, 0]],
        "minutes": [[1, 3], [1.5, 0]],
        "extra carbon": [[0, (30 - 10) / 6], [0, 0]],
        "start": [[0, 0], [3 - 2.5, 0]],
        "end": [[1, 3], [0.5 + 1.5, 0]],
        "idle before": [[2.5 - 2, 2.5 - 0.5], [3 - 2, 0]],
        "changeover": [[0, 0], [1, 0]],
        "next step's minutes": [[0, 1], [0, 0]],
        "fastest work to come": [[1, 1], [1.5, 0]],  # operation 1 on A, and operation 2 on B
        "work to come": [[1 / 2, 3 / 2 + 1], [1.5, 0]],  # half of operation 1 on each of its machines
    }
    moves = observed(two_jobs_left()).features["move"][0]
    assert_columns(moves[:2, :2], "move", expected)
    assert not moves[2:].any()
    assert not moves[:, 2].any()


def test_the_columns_of_jobs():
    expected = {
        "open": [1, 1, 0, 0],
        "ready": [2.5 - 2.5, 0 - 2.5, 0, 0],
        "least work": [1 + 0.2 + 1, 1.5, 0, 0],
        "steps left": [2, 1, 0, 0],
        "due": [6 - 2.5, 2 - 2.5, 0, 0],
        "cost of lateness": [0.15 * 1 * 10 / 6, 0.15 * 4 * 10 / 6, 0, 0],
        "cost of makespan": [0, 0, 0, 0],
    }
    assert_columns(observed(two_jobs_left()).features["job"], "job", expected)
    # For the makespan a minute costs 1, and the typical cost is that of a typical operation's 10 minutes.
    expected |= {"due": [0, 0, 0, 0], "cost of lateness": [0, 0, 0, 0], "cost of makespan": [1, 1, 0, 0]}
    assert_columns(observed(two_jobs_left("makespan")).features["job"], "job", expected)


def test_the_columns_of_machines():
    expected = {
        "in use": [1, 1, 0],
        "free": [2 - 2.5, 0.5 - 2.5, 0],
        "fastest work to come": [1 + 1.5, 1, 0],  # the sums of the moves' columns
        "work to come": [0.5 + 1.5, 2.5, 0],
    }
    assert_columns(observed(two_jobs_left()).features["machine"], "machine", expected)


def test_the_columns_of_operations():
    expected = {
        "to do": [0, 1, 1, 1, 0, 0],
        "ready": [0, 1, 0, 1, 0, 0],
        "placed": [1, 0, 0, 0, 1, 1],
        "least minutes": [1, 1, 1, 1.5, 0.5, 1],
        "mean minutes": [1, (1 + 3) / 2, 1, 1.5, 0.5, 1],
        "lag": [0.5, 0.2, 0, 0, 0, 0],
        "start": [1 - 2.5, 0, 0, 0, 0 - 2.5, 0 - 2.5],
        "end": [2 - 2.5, 0, 0, 0, 0.5 - 2.5, 1 - 2.5],
    }
    assert_columns(observed(two_jobs_left()).features["operation"], "operation", expected)


def test_the_columns_of_options():
    expected = {  # the six operations, each on A, B and C
        "eligible": [[1, 0, 0], [1, 1, 0], [0, 1, 0], [1, 0, 0], [0, 1, 0], [1, 0, 0]],
        "minutes": [[1, 0, 0], [1, 3, 0], [0, 1, 0], [1.5, 0, 0], [0, 0.5, 0], [1, 0, 0]],
        "extra carbon": [[0, 0, 0], [0, (30 - 10) / 6, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]],
    }
    assert_columns(observed(two_jobs_left()).features["option"], "option", expected)


def test_the_links_of_operations():
    expected = {
        "job_of": [0, 0, 0, 1, 2, 3],
        "job_before": [-1, 0, 1, -1, -1, -1],
        "job_after": [1, 2, -1, -1, -1, -1],
        "machine_of": [A, -1, -1, -1, B, A],
        "machine_before": [5, -1, -1, -1, -1, -1],  # on A, operation 0 follows operation 5
        "ready_operation": [1, 3, -1, -1],
    }
    features = observed(two_jobs_left()).features
    assert {name: features[name][0].tolist() for name in expected} == expected


def test_the_reference_networks_reward_charges_only_what_was_not_certain_before():
    """Job 1 runs from minute 30 to 45. Its 15 kg and its 25 late minutes were certain. Job 0 now ends 7 late."""
    env = two_jobs_left()
    before = env.state
    step = env.step(1, A)
    assert float(step.reward) == pytest.approx(-15 - 0.15 * 4 * 25)
    assert float(prolns.GraphNet().reward(before, env.state, step)) == pytest.approx(-0.15 * 7, abs=1e-5)
