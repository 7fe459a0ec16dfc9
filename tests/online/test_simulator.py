from dataclasses import replace
from functools import partial
from random import Random

import pytest
import torch

import prolns
from prolns import Instance, Job, Machine, Option
from prolns.online.monte_carlo import as_it_turned_out, play
from prolns.online.playout import play_out
from prolns.online.policy import decide_by_policy
from prolns.online.rules import RULES, decide_by_rule
from prolns.online.simulator import Simulator
from prolns.online.streams import with_uncertainty
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from tests import truth
from tests.conftest import ROOT


def by(method):
    if method == "policy":
        return partial(decide_by_policy, prolns.load_policy(ROOT / "checkpoints/online.pt"))
    return partial(decide_by_rule, RULES[method])


def streams_of(instances, spread=0.0, uptime=1.0, repair=0.0, seed=0):
    shops = Shops.build(instances, [default_objective(shop) for shop in instances])
    return with_uncertainty(shops, torch.Generator().manual_seed(seed), spread, uptime, repair, 14 * uptime)


def poisson_stream(seed, n_jobs, gap, route, n_machines=1):
    rng, now, jobs = Random(seed), 0, []
    for _ in range(n_jobs):
        now += rng.expovariate(1 / gap)
        jobs.append(Job(now, route(rng), release=now))
    return Instance((Machine(0, 0),) * n_machines, tuple(jobs))


def mean_flow_time(streams, rule, skipped):
    shops = streams.planned
    end = play_out(Simulator(streams), by(rule)).end.gather(1, shops.stop - 1)
    return float((end - shops.release)[:, skipped:].mean())


def test_one_machine_has_the_waiting_time_of_pollaczek_and_khinchine():
    """At a load of 0.6, with lognormal times of mean 6 and spread 0.5, the wait is 0.6 * 6 * exp(0.25) / (2 * 0.4)."""
    shops = [poisson_stream(seed, 250, 10, lambda rng: ((Option(0, 6),),)) for seed in range(200)]
    assert mean_flow_time(streams_of(shops, spread=0.5), "FIFO", 20) == pytest.approx(6 + 5.778, rel=0.04)


def test_a_network_of_queues_has_jacksons_flow_time_and_spt_shortens_it():
    """Each job visits three machines, each an M/M/1 queue at a load of 0.5. So it stays 3 * 5 / (1 - 0.5) minutes."""

    def route(rng):
        return tuple((Option(m, rng.expovariate(1 / 5)),) for m in rng.sample(range(3), 3))

    streams = streams_of([poisson_stream(seed, 120, 10, route, 3) for seed in range(64)])
    first_come = mean_flow_time(streams, "FIFO", 15)
    assert first_come == pytest.approx(30, rel=0.06)
    assert mean_flow_time(streams, "WSPT", 15) < 0.95 * first_come


@pytest.mark.parametrize("seed", range(6))
def test_its_schedules_are_feasible_in_the_shop_as_it_turned_out(seed):
    instance = truth.odd_shop(seed, 6, 3, plant=True)
    streams = streams_of([instance] * 2, 0.4, 100, 15, seed)
    for decide in map(by, ("rule", "policy")):
        for run, schedule in enumerate(play(streams, decide)):
            truth.assert_feasible(as_it_turned_out(instance, streams.factor[run], streams.breakdowns[run]), schedule)


def test_twins_whose_futures_differ_act_alike_until_they_do():
    def route(rng):
        return tuple(tuple(Option(m, rng.randint(1, 20)) for m in rng.sample(range(4), 2)) for _ in range(3))

    first, other = (poisson_stream(seed, 30, 5, route, 4) for seed in (0, 1))
    now = first.jobs[20].release
    later = (replace(job, release=job.release + now, due=job.due + now) for job in other.jobs[:10])
    second = replace(first, jobs=(*first.jobs[:20], *later))
    streams = streams_of([replace(shop, baselines=prolns.Baselines(1, 1)) for shop in (first, second)], 0.3, 50, 5)
    streams.factor[1] = streams.factor[0]
    streams.breakdowns[1] = streams.breakdowns[0].where(streams.breakdowns[0] < now, streams.breakdowns[0] + 7)
    decide = by("policy")
    unfinished = torch.tensor([entry.end > now for entry in play(streams, decide)[0]])
    streams.factor[1, unfinished] *= 1.5
    schedules = play(streams, decide)
    pasts = [{entry[:4] for entry in schedule if entry.start < now} for schedule in schedules]
    assert len(pasts[0]) > 30 and pasts[0] == pasts[1]
    assert schedules[0][:60] != schedules[1][:60]


def test_a_shop_is_run_alike_when_a_pool_pads_it_with_machines():
    small, large = (prolns.generate(f"sd1:8x{machines}", 1)[0] for machines in (4, 9))
    decide = by("policy")
    alone, padded = (
        play_out(Simulator(streams_of(pool)), decide).reward[0].sum() for pool in ([small], [small, large])
    )
    assert float(alone) == pytest.approx(float(padded))
