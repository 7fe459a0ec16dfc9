"""Every feature of the table, against values that were worked by hand. `by_hand.py` explains the units.

A list has a value for each job, machine or candidate. In a shop of fixed routes, candidate j is job j's one move.
"""

import math
from dataclasses import replace

import pytest

import prolns
from prolns import Downtime, Grid, Job, Machine, Option
from prolns.policies.features import table
from tests import truth
from tests.policies.features.by_hand import (
    PLAIN,
    A,
    B,
    Reader,
    features_of,
    four_jobs,
    route,
    set_multipliers_of_four_jobs,
    shop,
)


def assert_features(env, expected, priced=False):
    found = features_of(env, priced)
    assert {name: found[name] for name in expected} == {
        name: pytest.approx(values, abs=2e-4) for name, values in expected.items()
    }


# The working for `four_jobs`:
#   busy        A has 4 to come, B has 2, and C has 0.5 in hand and 1.5 to come.
#   bottleneck  the shares of 4^3, 2^3 and 2^3: 0.8, 0.1 and 0.1
#   horizon     0.8 * 4 + 0.1 * 2 + 0.1 * 2 + 1 = 4.6
#
#   job                                    0      1      2     3
#   work left                              4.5    1      0.5   1.5    mean 1.875
#   burden: the same, times those shares   1.85   0.8    0.4   0.5    mean 0.8875
#   finish from now, if it never waits     4.5    1.5    2.5   1.5
#   due from now                           6.8    1      7.5   2.65
#   slack                                  2.3   -0.5    5     1.15
#   risk: 1 - slack / 4.6, within 0 to 1   0.5    1      0     0.75
#   weight over the mean                   0.5    2      1     0.5
#
#   at risk     0.5 * 0.5 + 1 * 2 + 0 * 1 + 0.75 * 0.5 = 2.625
#   price       half of that, times the machine's share: 1.05 on A, and 0.13125 on B and C
#   span        the longest job's 4.5, which is more than A's 4
RELATIVE_WORK = [4.5 / 1.875 - 1, 1 / 1.875 - 1, 0.5 / 1.875 - 1, 1.5 / 1.875 - 1]  # 1.4, -0.4667, -0.7333, -0.2
RELATIVE_BURDEN = [1.85 / 0.8875 - 1, 0.8 / 0.8875 - 1, 0.4 / 0.8875 - 1, 0.5 / 0.8875 - 1]  # 1.0845, -0.0986, ...
# Urgency is risk * weight / (relative work + relative burden + 2.5).
URGENCY = [0.25 / (1.4 + 1.0845 + 2.5), 2 / (-0.4667 - 0.0986 + 2.5), 0, 0.375 / (-0.2 - 0.4366 + 2.5)]

OF_THE_SHOP = {
    "cost of lateness": [0.5],  # 10 minutes at the rate 0.15 and the mean weight 2, over the typical cost of 6
    "share at risk": [2.625 / 4],
    "open jobs": [4],
    "horizon": [4.6],
    "for makespan": [0],
    "jobs bind": [(4.5 - 4) / (4.5 + 1)],
}
OF_MACHINES = {
    "work to come": [4 / 4.6, 2 / 4.6, 2 / 4.6],
    "work in hand": [0, 0, 1.5 - 1],
    "idle for": [0, 1 - 0, 0],
    "work at the door": [1.5 + 1 + 0.5, 1, 0],  # jobs 0, 1 and 2 want A, and job 3 wants B
    "price of a minute": [1.05, 0.13125, 0.13125],
}
OF_JOBS = {
    "slack": [2.3 / 4.6, -0.5 / 4.6, 5 / 4.6, 1.15 / 4.6],
    "job's relative work": RELATIVE_WORK,
    "job's relative burden": RELATIVE_BURDEN,
    "job's work": [4.5 / 4.6, 1 / 4.6, 0.5 / 4.6, 1.5 / 4.6],
    "ready in": [0 - 1, 1.5 - 1, 3 - 1, 1 - 1],
    "could start in": [0, 0.5, 2, 0],  # job 0 is ready, but A was not
    "job's steps left": [4, 1, 1, 2],
    "job's weight": [0.5 - 1, 2 - 1, 1 - 1, 0.5 - 1],
    "job's share of the span": [4.5 / 5.5, 1.5 / 5.5, 2.5 / 5.5, 1.5 / 5.5],  # its finish, over the span + 1
}
# The four moves run on A from 1 to 2.5, on A from 1.5 to 2.5, on A from 3 to 3.5, and on B from 1 to 2.
OF_MOVES = {
    "minutes": [1.5, 1, 0.5, 1],
    "price": [1.05, 1.05, 1.05, 0.13125],
    "cost of occupying": [0.5 * 1.05 * 1.5, 0.5 * 1.05, 0.5 * 1.05 * 0.5, 0.5 * 0.13125],  # 0.5 is the cost of lateness
    "machine's load": [4 / 4.6, 4 / 4.6, 4 / 4.6, 2 / 4.6],
    "machine's spare time": [4.5 - 4, 4.5 - 4, 4.5 - 4, 4.5 - 2],
    "machine's queue": [3, 3, 3, 1],
    "start": [0, 0.5, 2, 0],
    "past the first end": [1 - 2, 1.5 - 2, 3 - 2, 1 - 2],
    "idle made": [1 - 1, 1.5 - 1, 3 - 1, 1 - 0],
    "price of idling": [0, 0.5 * 1.05, 2 * 1.05, 0],  # B's idle time lies before now, and is lost in any case
    "job's wait": [1 - 0, 0, 0, 0],
}
OF_THE_MOVES_JOBS = {
    "margin": [2.3, -0.5, 5, 1.15],  # the slack, as no move starts later than now or than its job is ready
    "margin over horizon": [2.3 / 4.6, -0.5 / 4.6, 5 / 4.6, 1.15 / 4.6],
    "risk": [0.5, 1, 0, 0.75],
    "urgency": URGENCY,
    "weight": [0.5 - 1, 2 - 1, 1 - 1, 0.5 - 1],
    "work after": [3, 0, 0, 0.5],
    "steps left": [4, 1, 1, 2],
    "work over horizon": [4.5 / 4.6, 1 / 4.6, 0.5 / 4.6, 1.5 / 4.6],
    "relative work": RELATIVE_WORK,
    "relative burden": RELATIVE_BURDEN,
    # The later of due date and finish, over the weight, is 13.6, 0.75, 7.5 and 5.3.
    "modified due date": [13.6 - 0.75, 0, 7.5 - 0.75, 5.3 - 0.75],
}
# Jobs 0, 1 and 2 are rivals for A. One that goes first delays another by its own end less the other's start:
#   job 0 first   delays job 1 by 2.5 - 1.5 = 1, and job 2 not at all
#   job 1 first   delays job 0 by 2.5 - 1 = 1.5, and job 2 not at all
#   job 2 first   delays job 0 by 3.5 - 1 = 2.5, and job 1 by 3.5 - 1.5 = 2
OF_RIVALS = {
    "rivals": [2, 2, 2, 0],
    "delay to rivals": [1, 1.5, 2.5 + 2, 0],
    "worst delay": [1 * URGENCY[1], 1.5 * URGENCY[0], 2 * URGENCY[1], 0],
    "room for a rival": [0, 0, 1 + (3 - 2.5), 0],  # both of job 2's rivals would end 0.5 before it starts
    # By yielding, job 0 would lose 1.5 and job 2 nothing. Job 1 would lose 1, which harms it more than it helps job 0.
    "interchange gain": [1 * URGENCY[1] - 1.5 * URGENCY[0], 0, 2 * URGENCY[1], 0],
    "rivals' urgency": [URGENCY[1], URGENCY[0], URGENCY[1], 0],
    "rivals' work after": [0, 3, 3, 0],  # of those that it delays; only job 0 has any
    "rivals' overrun": [1 + 0.5, 0, 2 + 0.5, 0],  # job 1's margin is -0.5, and job 0's of 2.3 takes a delay of 1.5
}
# Job 3 comes to A at 2, before the three moves there end. Job 0 comes to B at 2.5, after job 3 has left.
OF_ARRIVALS = {
    "arrivals": [1, 1, 1, 1],
    "delay to arrivals": [0.5 * URGENCY[3], 0.5 * URGENCY[3], 1.5 * URGENCY[3], 0],
    "arrivals' overrun": [0, 0, 1.5 - 1.15, 0],
}
# A machine is clear once it has done half the work at its door: A at 1 + 1.5, B at 0 + 0.5, and C at 1.5.
# Job 0 comes to B at 2.5, to C at 3.5, and to A at 5. Job 3 comes to A at 2.
OF_LATER_OPERATIONS = {
    "next loyalty": [1, 0, 0, 1],
    "wait 0": [0.5 - 2.5, 0, 0, 2.5 - 2],
    "load 0": [2 / 4.6, 0, 0, 4 / 4.6],
    "minutes 0": [1, 0, 0, 0.5],
    "wait 1": [1.5 - 3.5, 0, 0, 0],
    "load 1": [2 / 4.6, 0, 0, 0],
    "minutes 1": [1.5, 0, 0, 0],
    "wait 2": [2.5 - 5, 0, 0, 0],
    "load 2": [4 / 4.6, 0, 0, 0],
    "minutes 2": [0.5, 0, 0, 0],
}
OF_FOUR_JOBS = {
    "shop": OF_THE_SHOP,
    "machines": OF_MACHINES,
    "jobs": OF_JOBS,
    "moves": OF_MOVES,
    "the moves' jobs": OF_THE_MOVES_JOBS,
    "rivals": OF_RIVALS,
    "arrivals": OF_ARRIVALS,
    "later operations": OF_LATER_OPERATIONS,
}


@pytest.mark.parametrize("group", OF_FOUR_JOBS)
def test_the_features_of_four_jobs_on_fixed_routes(group):
    assert_features(four_jobs(), OF_FOUR_JOBS[group])


def test_for_the_makespan_every_job_weighs_the_same_and_is_due_at_the_span():
    """The span is 4.5, and the jobs would finish in 4.5, 1.5, 2.5 and 1.5."""
    expected = {
        "for makespan": [1],
        "weight": [0, 0, 0, 0],
        "margin": [0, 3, 2, 3],
        "modified due date": [0, 3, 2, 3],
        "risk": [1, 1 - 3 / 4.6, 1 - 2 / 4.6, 1 - 3 / 4.6],
    }
    assert_features(four_jobs("makespan"), expected)


def test_a_finished_job_is_no_rival_and_for_the_makespan_now_is_the_first_start_on_any_machine():
    """Here the unit is 4 minutes. Job 1 has ended on A at 5. Job 0 could run on A for 4, or at once on B for 8."""
    env = prolns.Env(truth.two_jobs(), objective="makespan")
    env.step(1, A)
    expected = {
        "open jobs": [1],
        "rivals": [0, 0],
        "start": [5 / 4, 0],
        "past the first end": [(5 - 8) / 4, (0 - 8) / 4],
        "job's wait": [5 / 4, 0],
    }
    assert_features(env, expected)


def test_the_network_is_given_the_signed_logarithm_of_a_feature_times_its_factor():
    reader = Reader()
    given = dict(zip(reader.names["job"], reader.see(four_jobs()).features["job"][0, 0].tolist(), strict=True))
    assert given["job's steps left"] == pytest.approx(math.log(1 + 4 / 3))
    assert given["ready in"] == pytest.approx(-math.log(1 + 1))


# A late unit of time costs the jobs 0.15 * weight * 10 / 6: that is 0.25, 1, 0.5 and 0.25. So a job that is ready at
# time t has this cheapest path, beside its carbon:
#   job 0   0.2 on A, and 0.25 a unit past its latest start of 7.8 - 4.5 = 3.3
#   job 1   0.1 on A, and 1 a unit past 2 - 1 = 1
#   job 2   0.05 on A, and 0.5 a unit past 8.5 - 0.5 = 8
#   job 3   0.05 on A, and 0.25 a unit past 3.65 - 1.5 = 2.15; it waits until 2, when B costs nothing
JOB_3_SLOPE = 0.25 * (1 + 1.5 - 2.15) / 1.5  # the mean over a delay of 1.5
AT_KNOWN_MULTIPLIERS = {
    "has prices": [1, 1, 1, 1],
    "priced charge": [0.1 * 1.5, 0.1 * 1, 0.1 * 0.5, 0.3 * 1],
    "priced regret": [0, 0, 0, 0.3],  # job 3's move does not wait for B to cost nothing
    "priced idling": [0, 0.1 * 0.5, 0.1 * 2, 0.3 * 1],
    "reduced cost": [0, 0.05, 0.2, 0.3 + 0.3],
    "cost of a short delay": [0, 1 * 0.5, 0, 0],
    "cost of a delay": [0, 1, 0, JOB_3_SLOPE],
    "cost of a long delay": [0.25 * (1 + 4 - 3.3), 1 * 4, 0, 0.25 * (1 + 4 - 2.15)],
    "external delay cost": [1 * 1, 0, 2 * 1, 0],  # the delays to job 1, at its slope of 1
    "priced harm to arrivals": [0.5 * JOB_3_SLOPE, 0.5 * JOB_3_SLOPE, 1.5 * JOB_3_SLOPE, 0],
    "planned start": [3 - 1, 1.5 - 1.5, 4 - 3, 2 - 1],
    "planned turn": [3 - 1.5, 0, 4 - 1.5, 2 - 1.5],
    "fractional assignment": [0, 0.5, 0.6, 0.8],  # the ready operations are numbers 0, 5, 6 and 8
}


def test_the_priced_features_at_known_multipliers(monkeypatch):
    set_multipliers_of_four_jobs(monkeypatch)
    assert_features(four_jobs(), AT_KNOWN_MULTIPLIERS, priced=True)


def three_options():
    """One job, due at 20. Its first operation has three machines, and its second two equal ones.

    The typical cost is 0.3 * 10 + 0.5 * 1 * 1.4 * 10 = 10, and the cost of lateness is 1.4. No machine has a price, as
    nothing is at risk. An option's congested cost is its kg, and 0.3 of its minutes at the rate of 1.4.

    machine   minutes   kg   congested cost   runs from
    0         10        12   16.2             2 to 3, after downtime; it is the favourite, so "now" is 2
    1         20        10   18.4             0 to 2
    2         30        15   27.6             0 to 3
    """
    machines = Machine(72, 1.0, downtime=(Downtime(0, 20),)), Machine(30, 1.0), Machine(30, 1.0), PLAIN, PLAIN
    operations = (Option(0, 10), Option(1, 20), Option(2, 30)), (Option(3, 10), Option(4, 10))
    return prolns.Env(shop(machines, [Job(200, operations)], rate=1.4))


OF_OPTIONS = {
    "extra carbon": [(12 - 10) / 10, 0, (15 - 10) / 10],
    "extra minutes": [0, 2 - 1, 3 - 1],
    "regret at the outset": [0, (18.4 - 16.2) / 10, (27.6 - 16.2) / 10],
    "loyalty": [1 / (1 + math.exp(-2.2) + math.exp(-11.4))] * 3,  # a softmax at a tenth of the typical cost
    "next loyalty": [0.5] * 3,
    # The rough cost is the extra carbon, and 0.05 * 1.4 for each unit from now to the end. Machine 1's is 0.
    "regret": [0.2 + 0.07 * 1, 0, 0.5 + 0.07 * 1],
    "second choice's regret": [0.27] * 3,
    "start": [0, 0 - 2, 0 - 2],
    "start delay": [2, 0, 0],
    "wait for downtime": [2, 0, 0],
    "margin": [20 - 3 - 1, 20 - 2 - 1, 20 - 3 - 1],
}


def test_the_features_of_an_operation_with_three_options():
    assert_features(three_options(), OF_OPTIONS)


def test_a_job_that_has_the_shop_to_itself_pays_nothing_and_plans_its_cleanest_option():
    expected = {"priced charge": [0, 0, 0], "priced regret": [0.2, 0, 0.5], "fractional assignment": [0, 1, 0]}
    assert_features(three_options(), expected, priced=True)


# The moves are job 0 on A, job 1 on A, and job 1 on B. Each of the first two would delay the other by 1.
OF_LOYAL_RIVALS = {"delay to rivals": [1, 1, 0], "delay to loyal rivals": [1 * 0.5, 1 * 1, 0]}


def test_a_rival_with_two_equal_machines_is_half_loyal():
    """Job 1's first choice is A, because B is down."""
    machines = PLAIN, replace(PLAIN, downtime=(Downtime(0, 20),))
    jobs = Job(200, route((A, 10))), Job(200, ((Option(A, 10), Option(B, 10)),))
    assert_features(prolns.Env(shop(machines, jobs, rate=1)), OF_LOYAL_RIVALS)


# The operation emits 15 kg in the first ten minutes, against 10 at the grid's mean. The typical cost is 3 + 7.
OF_THE_GRID = {"carbon of the hour": [(15 - 10) / 10]}


def test_a_dirty_hour_adds_to_the_carbon():
    dirty_first = shop([Machine(60)], [Job(200, route((A, 10)))], rate=1.4, grid=Grid(10, (1.5, 0.5)))
    assert_features(prolns.Env(dirty_first), OF_THE_GRID)


# The changeover of 10 minutes stops from 5 to 25, so the operation, which pauses from 32 to 40, starts at 30.
OF_A_CALENDAR = {"job's wait": [3], "changeover": [1], "wait for downtime": [3 - 1], "pause": [0.8], "lag": [0.5]}


def test_a_changeover_that_crosses_downtime_delays_the_start_as_in_the_environment():
    downtime = (Downtime(5, 25), Downtime(32, 40))
    machine = replace(PLAIN, downtime=downtime, pauses=True, family="a", changeovers={"a": {"b": 10}})
    job = Job(0, route((A, 10), (A, 10)), family="b", lags=(5,))
    assert_features(prolns.Env(shop([machine], [job], rate=1)), OF_A_CALENDAR)


# All four jobs want A, which is set up for white. It has 2 white operations to come, and 3 black ones.
# Both black jobs are waiting, but of the white ones only job 0, as job 3 is released more than 1.5 from now.
OF_FAMILIES = {
    "changeover": [0, 1, 1, 0],
    # All four are late, and A has 5^3 / (5^3 + 1^3) of the bottleneck. The cost of lateness is 0.3 * 10 / 6.
    "price of the changeover": [0, 0.5 * (0.5 * 4 * 125 / 126), 0.5 * (0.5 * 4 * 125 / 126), 0],
    "changeover saved": [3, 0, 0, 3],  # after black, white would need 3
    "family waiting": [1, 2, 2, 1],
    "family to come": [2, 3, 3, 2],
    "family left waiting": [0, 1, 1, 0],  # a black job ends the run of white
    "family left to come": [0, 2, 2, 0],
    "next changeover": [2, 0, 1, 0],  # job 0 goes on to B, which is set up for black, and job 2 comes back to A
}


def test_the_features_of_two_families():
    machines = (
        replace(PLAIN, family="white", changeovers={"white": {"black": 10}, "black": {"white": 30}}),
        replace(PLAIN, family="black", changeovers={"black": {"white": 20}}),
    )
    jobs = (
        Job(0, route((A, 10), (B, 10)), family="white"),
        Job(0, route((A, 10)), family="black"),
        Job(0, route((A, 10), (A, 10)), family="black"),
        Job(0, route((A, 10)), family="white", release=20),
    )
    assert_features(prolns.Env(shop(machines, jobs, rate=0.3)), OF_FAMILIES)


def test_every_feature_has_a_value_that_was_worked_by_hand():
    others = AT_KNOWN_MULTIPLIERS, OF_OPTIONS, OF_LOYAL_RIVALS, OF_THE_GRID, OF_A_CALENDAR, OF_FAMILIES
    worked = {name for expected in (*OF_FOUR_JOBS.values(), *others) for name in expected}
    assert worked == {name for kind in table.TABLES for name in table.table_of(kind)}
