"""What the online policy sees in one small shop, worked by hand.

It is minute 2. Job 0 has been on machine 1 since minute 0, until 12, and then needs machine 2 for 6 minutes. Job 1
waits for machine 1 with 8 minutes. Job 2 arrives: its first step takes 10 on machine 0, after a changeover of 3, or 8
on machine 1; then it needs 12 on machine 1 and 14 on machine 2. The six operations' least minutes sum to 60, so the
unit is 10.
"""

import math

import pytest

from prolns import Baselines, Dispatcher, Instance, Job, Machine, OnlinePolicy, Option

SEEN = []
OF_A_MACHINE = "backlog", "work on its way", "work to come", "queue length", "urgency of the queue"
COLUMNS = (  # in the order on which checkpoints rely
    *("minutes", "extra minutes", "extra carbon", "delay", "next minutes", "work left"),
    *("slack", "next queue once it arrives", "backlog two steps on", "slack after queueing"),
    *("minutes, finely", "next minutes, finely", "next machine's work once it arrives"),
    *("route's backlog over the mean", "other machine's waste", "other machine's wait", "other machine's regret"),
    *("family's queue", "present family's"),
    *("weight", "steps left", "slack per work", "rule's index", "rule's index over the least"),
    *OF_A_MACHINE,
    *(f"next machine's {name}" for name in OF_A_MACHINE),
    *("mean backlog", "mean urgency of the queue"),
)


class Watcher(OnlinePolicy):
    def scores(self, features):
        SEEN.append(features)
        return features["rule"]


def route(*steps):
    return tuple(tuple(Option(*option) for option in step) for step in steps)


@pytest.fixture(scope="module")
def seen():
    changing = Machine(60, 1, family="A", changeovers={"A": {"B": 3}, "B": {"A": 3}})
    running = Job(18, route([(1, 12)], [(2, 6)]))
    baselines = Baselines(carbon=1, tardiness=1)  # with the rate of 1, a minute's carbon costs as much as a late minute
    shop = Instance((changing, Machine(60, 1), Machine(60, 1)), (running,), baselines=baselines, tardiness_rate=1)
    dispatcher = Dispatcher(shop, policy=Watcher())
    assert dispatcher.decide(0) == [(0, 1)]
    dispatcher.arrive(Job(10, route([(1, 8)])), 1)
    dispatcher.arrive(Job(80, route([(0, 10), (1, 8)], [(1, 12)], [(2, 14)]), weight=4, family="B"), 2)
    dispatcher.decide(2)
    return SEEN[-1]


def test_the_one_candidate_may_start_or_wait(seen):
    assert seen["mask"].tolist() == [[True] + [False] * 7 + [True]]
    assert seen["only sequencing"] == 0


def test_each_column_has_the_value_that_was_worked_by_hand(seen):
    here = 1 / (1 + math.exp(6 * 2 / 8))  # the chance that job 2 goes to machine 0, which is slower by 2 in 8
    queues = 10 * here, 8 + 8 * (1 - here), 0
    backlogs = queues[0], 10 + queues[1], 0  # machine 1 is busy for 10 more minutes
    slack = 80 - 2 - 34
    carbon_weight = 0.2 + 8 * slack / (34 + 10) * (2 / 3) ** 2  # two machines in three are idle
    waste = 2 + 3 + carbon_weight * 2 / 2  # extra minutes, the changeover, and extra carbon over the mean weight of 2
    other_wait = 10 + 0.3 * queues[1]
    urgency = 2 / (1 + (slack / (34 + 10)) ** 2)  # of job 2; job 1 has no slack, so its own is its weight of 0.5
    index = (8 + 3.3 * waste) * (1 + 0.8 * (slack - 0.2 * 26) / 34) + 0.1 * backlogs[1] + 0.15 * 12
    minutes = {
        "minutes": 10,
        "extra minutes": 2,
        "extra carbon": 2 / 2,
        "delay": 3,
        "next minutes": 12,
        "work left": 34,
        "slack": slack,
        "next queue once it arrives": backlogs[1] - 10 - 3,
        "backlog two steps on": 0,
        "slack after queueing": slack - backlogs[1] / 2,
        "minutes, finely": 40,
        "next minutes, finely": 48,
        "next machine's work once it arrives": backlogs[1] - 10,
        "route's backlog over the mean": backlogs[1] / 2 - sum(backlogs) / 3,
        "other machine's waste": -waste,
        "other machine's wait": other_wait,
        "other machine's regret": 0.72 * other_wait - waste,
        "family's queue": 8 * (1 - 2 / 10),  # a job that is slower here counts less
        "present family's": 0,
        "backlog": backlogs[0],
        "work on its way": 0,
        "work to come": 0,
        "next machine's backlog": backlogs[1],
        "next machine's work on its way": 0,
        "next machine's work to come": 12,
        "mean backlog": sum(backlogs) / 3,
    }
    expected = {name: value / 10 for name, value in minutes.items()} | {
        "weight": 2,
        "steps left": 3,
        "slack per work": slack / 35,
        "rule's index": math.log(index / 10 / 2),
        "rule's index over the least": 0,
        "queue length": here,
        "urgency of the queue": urgency * here,
        "next machine's queue length": 2 - here,
        "next machine's urgency of the queue": 0.5 + urgency * (1 - here),
        "mean urgency of the queue": (0.5 + urgency) / 3,
    }
    squashed = seen["candidate"][0, 0]
    values = (squashed.sign() * squashed.abs().expm1()).tolist()
    assert dict(zip(COLUMNS, values, strict=True)) == pytest.approx(expected, abs=1e-4)
