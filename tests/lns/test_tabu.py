from dataclasses import replace
from random import Random

import pytest
import torch

import prolns
from prolns.baselines.rules import rule_plans
from prolns.lns import tabu
from prolns.problem.generators import classic_job_shop, job_shop
from prolns.support.clock import IterationLimit
from tests.truth import assert_feasible, every_schedule, moves_of, odd_shop, play, random_shop, tensors

PARAMETERS = tabu.TabuParameters(chains=16, restart_every=15)


def makespan(rows):
    return max(row[4] for row in rows)


def searched(instance, steps, on_best=lambda value: False):
    shop = tensors(instance, kind="makespan").on("cpu")
    plan = tabu.tabu_search(
        shop, rule_plans(shop).take(torch.tensor([0])), PARAMETERS, IterationLimit(steps), 0, on_best
    )
    return play(instance, moves_of(instance, plan))


@pytest.mark.parametrize("seed", range(12))
def test_it_reaches_the_optimum_of_a_tiny_shop(seed):
    instance = random_shop(seed)
    assert makespan(searched(instance, 40)) == pytest.approx(min(map(makespan, every_schedule(instance))))


@pytest.mark.parametrize("seed", range(4))
def test_its_heads_and_tails_agree_with_a_plain_replay(seed, monkeypatch):
    rng = Random(seed)
    instance = job_shop(6, 4, 5, seed=seed) if seed % 2 else classic_job_shop(5, 4, seed=seed)
    instance = replace(instance, jobs=tuple(replace(job, release=rng.randrange(30)) for job in instance.jobs))
    jobs = [j for j, job in enumerate(instance.jobs) for _ in job.operations]
    step, spans = tabu._step, []

    def checked(timed, *arguments):
        rows, tick = sorted(range(len(jobs)), key=lambda row: timed.head[0, row]), timed.nodes.tick
        job_ready, machine_ready = [job.release for job in instance.jobs], [0] * len(instance.machines)
        for row in rows:
            job, machine = jobs[row], int(timed.nodes.machine[row, timed.option[0, row]])
            start = max(job_ready[job], machine_ready[machine])
            assert timed.head[0, row] * tick == start
            job_ready[job] = machine_ready[machine] = start + dict(instance.operations[row])[machine]
        assert timed.span[0] * tick == max(job_ready)
        spans.append(max(job_ready))
        return step(timed, *arguments)

    monkeypatch.setattr(tabu, "_step", checked)
    heard = []
    rows = searched(instance, 110, heard.append)
    assert_feasible(instance, rows)
    assert makespan(rows) == heard[-1] <= min(spans)
    assert len(set(spans)) > 3


def test_a_shop_with_no_move_to_make_stays_as_it_is():
    job = prolns.Job(0, ((prolns.Option(0, 3),), (prolns.Option(0, 0),), (prolns.Option(0, 4.5),)))
    assert makespan(searched(prolns.Instance((prolns.Machine(1, 1),), (job,)), 5)) == 7.5


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_least_makespan_with_changeovers_and_lags(seed):
    instance = odd_shop(seed, 3, 2, plant=True, calendar=False)
    assert makespan(searched(instance, 60)) == pytest.approx(min(map(makespan, every_schedule(instance))))
