import heapq
import math
import pickle
from contextlib import nullcontext
from dataclasses import replace

import pytest
import torch

import prolns
from prolns import Dispatcher, Downtime, InputError, Instance, Job, Machine, Option
from prolns.online.lookahead import futures
from prolns.online.monte_carlo import as_it_turned_out, play
from prolns.online.shop_floor import ShopFloor
from prolns.problem.generators import job_shop, with_changeovers
from prolns.problem.objective import default_objective, derived_baselines
from tests import truth
from tests.conftest import ROOT
from tests.online.test_simulator import by, streams_of


def run(planned, actual, breakdowns, restarts=False, **options):
    """Tell a dispatcher of each event in plain Python, and return the schedule. The jobs are in order of release."""
    dispatcher = Dispatcher(replace(planned, jobs=planned.jobs[:1]), **options)
    events = [(job.release, 1, "arrive", job) for job in planned.jobs[1:]]
    events = [(time, rank, number, what, who) for number, (time, rank, what, who) in enumerate(events)]
    for m, times in enumerate(breakdowns):
        events += [(t, 2, m, ("stop", "resume")[i % 2], m) for i, t in enumerate(times) if times[-1]]
    heapq.heapify(events)
    rows, family, now = [], [machine.family for machine in planned.machines], planned.jobs[0].release
    while len(rows) < len(planned.operations):
        while events and events[0][0] <= now:
            *_, what, who = heapq.heappop(events)
            getattr(dispatcher, what)(who, now)
        if restarts:
            dispatcher = pickle.loads(pickle.dumps(dispatcher))
        for j, m in dispatcher.decide(now):
            step = sum(row[0] == j for row in rows)
            wanted = truth.family_of(planned.jobs[j], step)
            changeover = truth.worked(actual, m, now, planned.machines[m].changeover(family[m], wanted))
            ready = changeover[-1][1] if changeover else now
            worked = truth.worked(actual, m, ready, dict(actual.jobs[j].operations[step])[m])
            family[m] = wanted or family[m]
            rows.append((j, step, m, worked[0][0], worked[-1][1]))
            heapq.heappush(events, (worked[-1][1], 0, m, "finish", m))
        now = min(events[0][0] if events else math.inf, dispatcher.next_decision or math.inf)
        assert now < math.inf, "jobs wait, and nothing starts"
    return sorted(rows)


def arriving(shop):
    jobs = (replace(job, release=11.3 * j, due=job.due + 11.3 * j) for j, job in enumerate(shop.jobs))
    return replace(shop, jobs=tuple(jobs), baselines=derived_baselines(shop))


@pytest.mark.parametrize("method", ["policy", "rule", "ATC"])
@pytest.mark.parametrize("changeovers", [False, True])
def test_it_does_what_the_simulator_does(method, changeovers):
    shop = job_shop(14, 4, 4, 3, (5, 30), seed=1)
    shop = arriving(with_changeovers(shop, 3, 1) if changeovers else shop)
    streams = streams_of([shop], 0.3, 150, 12)
    actual = as_it_turned_out(shop, streams.factor[0], streams.breakdowns[0])
    rows = run(shop, actual, streams.breakdowns[0].tolist(), method=method)
    assert sum(rows, ()) == pytest.approx(sum(play(streams, by(method))[0], ()))


@pytest.mark.parametrize("method", ["policy", "lookahead", "rule"])
@pytest.mark.parametrize("seed", range(4))
def test_every_method_runs_a_plant_with_shifts_a_grid_and_breakdowns(method, seed):
    shop = arriving(truth.odd_shop(seed, 5, 3, plant=True))
    streams = streams_of([shop], 0.3, 300, 12, seed)
    actual = as_it_turned_out(shop, streams.factor[0], streams.breakdowns[0])
    truth.assert_feasible(actual, run(shop, actual, streams.breakdowns[0].tolist(), method=method))


@pytest.mark.parametrize("method", ["policy", "rule"])
@pytest.mark.parametrize(("due", "begun"), [(10, [(1, 1)]), (500, [])])
def test_only_a_job_with_time_to_spare_waits_for_the_clean_machine(method, due, begun):
    machines = Machine(10, 1), Machine(30, 1)
    first = Job(20, ((Option(0, 20),),))
    dispatcher = Dispatcher(Instance(machines, (first,), baselines=prolns.Baselines(10, 3)), method)
    assert dispatcher.decide(0) == [(0, 0)]
    dispatcher.arrive(Job(due, ((Option(0, 10), Option(1, 10)),)), 0)
    assert dispatcher.decide(0) == begun


def test_the_lookahead_overrules_a_policy_that_would_make_a_job_late():
    class Contrary(prolns.OnlinePolicy):
        def scores(self, features):
            return features["rule"] * torch.tensor([-1, 1])

    patient = Job(999, ((Option(0, 50),),))
    urgent = Job(7, ((Option(0, 5),),))
    shop = Instance((Machine(1, 1),), (patient, urgent))
    assert Dispatcher(shop, "policy", policy=Contrary()).decide(0) == [(0, 0)]
    assert Dispatcher(shop, "lookahead", policy=Contrary()).decide(0) == [(1, 0)]


def test_the_lookaheads_futures_go_on_at_the_pace_and_with_the_due_dates_of_recent_jobs():
    recent = [Job(now + 7, ((Option(0, 1),),), release=now) for now in range(690, 1010, 10)]
    shop = Instance((Machine(1, 1),), (recent[-1],))
    floor = ShopFloor(shop, default_objective(shop))
    floor.now = 1000
    floor.pairs()
    floor.recent.extend(recent)
    shops = futures(floor, 1, torch.Generator().manual_seed(0)).planned
    arrivals = shops.release[:, 1:]
    assert (arrivals > 1000).all()
    assert arrivals.sort().values.diff().mean() == pytest.approx(10, rel=0.15)
    assert torch.allclose(shops.due[:, 1:], arrivals + 7, atol=1e-6, rtol=0)


def one_step(due, *options, **more):
    return Job(due, (tuple(Option(*option) for option in options),), **more)


class Idler(prolns.OnlinePolicy):
    """It waits whenever it may."""

    def scores(self, features):
        return features["rule"] - 100


@pytest.mark.parametrize(
    "how", [{"method": "rule"}, {"method": "FIFO"}, {}, {"method": "lookahead"}, {"policy": Idler()}]
)
@pytest.mark.parametrize("breaks", [True, False])
@pytest.mark.parametrize("others_work", [True, False])
def test_no_job_waits_for_ever_for_a_machine_that_is_down_or_never_reports(how, breaks, others_work):
    stuck = Job(100, ((Option(0, 10),), (Option(0, 10),)))
    shop = Instance((Machine(1, 1),) * 3, (stuck, one_step(999, (2, 200))) if others_work else (stuck,))
    dispatcher = Dispatcher(shop, **how)
    dispatcher.decide(0)
    if breaks:
        dispatcher.stop(0, 5)
    number = dispatcher.arrive(one_step(60, (0, 10), (1, 40)), now := 6)
    while not (begun := dispatcher.decide(now)):
        assert now < dispatcher.next_decision < 600
        now = dispatcher.next_decision
    assert begun == [(number, 1)]


def test_a_job_that_has_missed_its_last_window_is_named_until_it_is_cancelled():
    machine = Machine(1, 1, downtime=(Downtime(1500, 1980, 1440),))
    dispatcher = Dispatcher(Instance((machine,), (one_step(5000, (0, 1200), name="big"), one_step(400, (0, 400)))))
    with pytest.raises(InputError, match="job big, operation 0: no longer fits"):
        dispatcher.decide(400)
    dispatcher.cancel(0, 400)
    assert dispatcher.decide(400) == [(1, 0)]


def test_a_cancelled_job_finishes_its_operation_and_begins_no_other():
    long = Job(20, ((Option(0, 10),),) * 2)
    dispatcher = Dispatcher(Instance((Machine(1, 1),), (long, one_step(50, (0, 10)), one_step(90, (0, 10)))), "EDD")
    assert dispatcher.decide(0) == [(0, 0)]
    dispatcher.cancel(0, 5)
    dispatcher.cancel(1, 5)
    assert dispatcher.decide(5) == []
    dispatcher.finish(0, 10, job=0)
    assert dispatcher.decide(10) == [(2, 0)]
    dispatcher.finish(0, 20)
    assert (dispatcher.decide(20), dispatcher.next_decision) == ([], None)


@pytest.mark.parametrize("steps", [1, 2])
def test_a_repeated_finish_does_not_end_the_next_operation(steps):
    jobs = Job(20, ((Option(0, 10),),) * steps), one_step(90, (0, 10)), one_step(99, (0, 10))
    dispatcher = Dispatcher(Instance((Machine(1, 1),), jobs), "EDD")
    dispatcher.decide(0)
    dispatcher.finish(0, 10, job=0)
    assert len(dispatcher.decide(10)) == 1
    with pytest.raises(InputError, match="cannot finish job 0"):
        dispatcher.finish(0, 10, job=0)
    assert dispatcher.decide(11) == []


@pytest.mark.parametrize("method", ["policy", "lookahead", "ATC"])
def test_it_goes_on_alike_if_it_is_pickled_before_every_decision(method):
    shop = arriving(truth.odd_shop(2, 5, 3, plant=True))
    actual = as_it_turned_out(shop, torch.ones(len(shop.operations)), torch.zeros(len(shop.machines), 2))
    assert run(shop, actual, [], restarts=True, method=method) == run(shop, actual, [], method=method)


@pytest.mark.parametrize("origin", [0, 1440 * 20_833])
@pytest.mark.parametrize("pauses", [False, True])
def test_shifts_hold_whatever_the_origin_and_however_long_it_runs(origin, pauses):
    breaks = [
        Downtime(start, end, 1440) for start, end in ((120, 135), (240, 270), (600, 615), (720, 750), (960, 1440))
    ]
    machines = (Machine(1, 1, downtime=tuple(breaks), pauses=pauses),) * 20
    dispatcher = Dispatcher(Instance(machines, (one_step(origin, (19, 10), release=origin + 960),)), "rule")
    for evening in range(origin + 960, origin + 200 * 1440, 25 * 1440):
        assert (dispatcher.decide(evening), dispatcher.next_decision) == ([], evening + 480)
        assert len(dispatcher.decide(evening + 480)) == 1
        dispatcher.finish(19, evening + 490)
        dispatcher.arrive(one_step(evening, (19, 10)), evening + 490)


@pytest.mark.parametrize(
    ("family", "is_mistyped"), [("White", True), ("whte", True), ("green", False), ("grey 2", False)]
)
def test_a_family_that_is_nearly_a_known_one_is_refused(family, is_mistyped):
    machine = Machine(1, 1, changeovers={"white": {"grey 1": 10}})
    dispatcher = Dispatcher(Instance((machine,), (one_step(9, (0, 1), family="white"),)), "rule")
    with pytest.raises(InputError, match="is it 'white'") if is_mistyped else nullcontext():
        assert dispatcher.arrive(one_step(9, (0, 1), family=family), 0) == 1


def test_its_memory_does_not_grow_with_the_jobs_that_are_finished():
    job = Job(5, ((Option(0, 1),),))
    dispatcher, sizes = Dispatcher(Instance((Machine(1, 1),), (job,)), "rule"), []
    for now in range(1, 301):
        dispatcher.decide(now - 1)
        dispatcher.finish(0, now)
        dispatcher.arrive(job, now)
        sizes.append(len(pickle.dumps(dispatcher)))
    assert sizes[-1] < sizes[40] + 100


@pytest.mark.parametrize(
    ("call", "arguments", "cause"),
    [
        ("decide", (4,), "time cannot run backwards"),
        ("decide", (math.nan,), "now"),
        ("finish", (1, 6), "as it is idle"),
        ("finish", (2, 6), "machine"),
        ("finish", (0, 6, 3), "cannot finish job 3"),
        ("cancel", (3, 6), "not in the shop"),
        ("resume", (0, 6), "as it is not down"),
        ("arrive", ("job", 6), "an instance of Job"),
        ("arrive", (Job(5, ((Option(7, 1),),)), 6), "job 1"),
    ],
)
def test_a_call_that_cannot_be_true_changes_nothing(call, arguments, cause):
    dispatcher = Dispatcher(Instance((Machine(1, 1),) * 2, (Job(5, ((Option(0, 1),),)),)))
    assert dispatcher.decide(5) == [(0, 0)]
    before = pickle.dumps(dispatcher)
    with pytest.raises(InputError, match=cause):
        getattr(dispatcher, call)(*arguments)
    assert pickle.dumps(dispatcher) == before


@pytest.mark.parametrize("method", ["policy", "lookahead"])
def test_a_network_that_gives_nan_is_named(method):
    class Broken(prolns.OnlinePolicy):
        def scores(self, features):
            return features["rule"] * math.nan

    with pytest.raises(InputError, match="NaN"):
        Dispatcher(truth.two_jobs(), method, policy=Broken()).decide(0)


def test_online_and_offline_checkpoints_are_not_mixed_up():
    with pytest.raises(InputError, match="is no online policy"):
        Dispatcher(truth.two_jobs(), checkpoint=ROOT / "checkpoints/scorer.pt")
    with pytest.raises(InputError, match="is an online policy"):
        prolns.solve(truth.two_jobs(), checkpoint=ROOT / "checkpoints/online.pt")


def test_a_decision_runs_on_one_thread_and_leaves_the_callers_threads_as_they_were():
    seen = []

    class Watching(prolns.OnlinePolicy):
        def scores(self, features):
            seen.append(torch.get_num_threads())
            return features["rule"]

    jobs = tuple(Job(due, ((Option(0, 5),),)) for due in (5, 9))
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        assert Dispatcher(Instance((Machine(10, 1),), jobs), policy=Watching()).decide(0) == [(0, 0)]
        assert (seen, torch.get_num_threads()) == ([1], 2)
    finally:
        torch.set_num_threads(before)
