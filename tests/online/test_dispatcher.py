import heapq
import math
import pickle
from dataclasses import replace

import pytest
import torch

import prolns
from prolns import Dispatcher, InputError, Instance, Job, Machine, Option
from prolns.online.monte_carlo import as_it_turned_out, play
from prolns.online.playout import by_policy, by_rule
from prolns.problem.generators import job_shop, with_changeovers
from prolns.problem.objective import derived_baselines
from tests import truth
from tests.conftest import ROOT
from tests.online.test_simulator import streams_of


def run(planned, actual, breakdowns, **options):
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


@pytest.mark.parametrize("method", ["policy", "rule"])
@pytest.mark.parametrize("changeovers", [False, True])
def test_it_does_what_the_simulator_does(method, changeovers):
    shop = job_shop(14, 4, 4, 3, (5, 30), seed=1)
    shop = arriving(with_changeovers(shop, 3, 1) if changeovers else shop)
    streams = streams_of([shop], 0.3, 150, 12)
    actual = as_it_turned_out(shop, streams.factor[0], streams.breakdowns[0])
    decide = by_rule() if method == "rule" else by_policy(prolns.load_policy(ROOT / "checkpoints/online.pt"))
    rows = run(shop, actual, streams.breakdowns[0].tolist(), method=method)
    assert sum(rows, ()) == pytest.approx(sum(play(streams, decide)[0], ()))


@pytest.mark.parametrize("method", ["policy", "lookahead", "rule"])
@pytest.mark.parametrize("seed", range(4))
def test_every_method_runs_a_plant_with_shifts_a_grid_and_breakdowns(method, seed):
    shop = arriving(truth.odd_shop(seed, 5, 3, plant=True))
    streams = streams_of([shop], 0.3, 300, 12, seed)
    actual = as_it_turned_out(shop, streams.factor[0], streams.breakdowns[0])
    truth.assert_feasible(actual, run(shop, actual, streams.breakdowns[0].tolist(), method=method, time_limit=0.005))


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
    def job(now):
        return Job(now + 7, ((Option(0, 1),),))

    dispatcher = Dispatcher(Instance((Machine(1, 1),), (job(0),)), "lookahead")
    for now in range(10, 1010, 10):
        dispatcher.decide(now - 10)
        dispatcher.finish(0, now)
        dispatcher.arrive(job(now), now)
    futures = dispatcher._decide._futures().planned
    assert len(dispatcher._decide.recent) < 100
    assert (futures.release[:, 0] == 1000).all()
    assert futures.release.diff().mean() == pytest.approx(10, rel=0.15)
    assert torch.allclose(futures.due, futures.release + 7, atol=1e-6, rtol=0)


def test_its_memory_does_not_grow_with_the_jobs_that_are_finished():
    job = Job(5, ((Option(0, 1),),))
    dispatcher, sizes = Dispatcher(Instance((Machine(1, 1),), (job,)), "rule"), []
    for now in range(1, 301):
        dispatcher.decide(now - 1)
        dispatcher.finish(0, now)
        dispatcher.arrive(job, now)
        sizes.append(len(pickle.dumps(dispatcher._floor)))
    assert sizes[-1] < sizes[5] + 20


@pytest.mark.parametrize(
    ("call", "arguments", "cause"),
    [
        ("decide", (4,), "time cannot run backwards"),
        ("decide", (math.nan,), "now"),
        ("finish", (1, 6), "as it is idle"),
        ("finish", (2, 6), "machine"),
        ("resume", (0, 6), "as it is not down"),
        ("arrive", ("job", 6), "must be a prolns.Job"),
        ("arrive", (Job(5, ((Option(7, 1),),)), 6), "job 1"),
    ],
)
def test_a_call_that_cannot_be_true_changes_nothing(call, arguments, cause):
    dispatcher = Dispatcher(Instance((Machine(1, 1),) * 2, (Job(5, ((Option(0, 1),),)),)))
    assert dispatcher.decide(5) == [(0, 0)]
    before = pickle.dumps(dispatcher._floor)
    with pytest.raises(InputError, match=cause):
        getattr(dispatcher, call)(*arguments)
    assert pickle.dumps(dispatcher._floor) == before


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
