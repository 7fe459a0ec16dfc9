from itertools import count

import pytest
import torch

import prolns
from prolns.policies.decoding import Decoding, construct
from prolns.policies.registry import make_policy
from prolns.problem.generators import flow_shop, job_shop, sd2_shop
from prolns.problem.plan import objective_of
from tests import truth
from tests.networks import greedy_value, shipped, tie_free_shop


def drawn(policy, instance, decoding, seed=0):
    """Return the plans, and the objective of each by the plain checker."""
    plans = construct(policy, truth.tensors(instance).on("cpu"), decoding, torch.Generator().manual_seed(seed))
    return plans, [truth.plan_value(instance, plans, row=row) for row in range(len(plans.order))]


def test_a_mixed_batch_gives_each_shop_the_true_objective_of_its_own_greedy_schedule():
    policy, instances = shipped("graph"), [tie_free_shop(), flow_shop(6, 10), truth.two_jobs()]
    together = prolns.rollout(policy, instances, greedily=True).objective[:, 0]
    assert together.tolist() == pytest.approx([greedy_value(policy, shop) for shop in instances], rel=1e-5)


def test_the_first_sample_is_the_greedy_one_and_the_others_differ():
    instance, policy = tie_free_shop(), make_policy("graph").eval()
    _, values = drawn(policy, instance, Decoding(samples=4))
    assert values[0] == pytest.approx(greedy_value(policy, instance))
    assert len(set(values)) == 4


@pytest.mark.parametrize("seed", range(4))
def test_a_beam_that_holds_every_schedule_finds_the_optimum(seed):
    """Six operations of two options each can be placed in 5,760 ways."""
    instance = job_shop(3, 2, 2, 2, seed=seed)
    shop = truth.tensors(instance).on("cpu")
    plans = construct(prolns.GraphNet(4, 1), shop, Decoding(beam=5760))
    best = int(objective_of(shop, plans).argmin())
    assert truth.plan_value(instance, plans, row=best) == pytest.approx(truth.brute_force(instance))


def test_a_beam_holds_no_sequence_of_moves_twice():
    plans, _ = drawn(shipped("graph"), sd2_shop(6, 3), Decoding(beam=8))
    assert len(torch.cat([plans.order, plans.option], 1).unique(dim=0)) == 8


@pytest.mark.parametrize("moves", ["all", "non-delay"])
@pytest.mark.parametrize("name", ["graph", "scorer"])
def test_a_beam_is_no_worse_than_greedy(name, moves):
    for instance in truth.calendar_shop(1, 5, 3, 3), truth.two_jobs():
        _, by_beam = drawn(shipped(name), instance, Decoding(beam=3, moves=moves))
        _, [greedy] = drawn(shipped(name), instance, Decoding(moves=moves))
        assert min(by_beam) <= greedy + 1e-6


def test_a_beam_that_is_stopped_in_its_second_round_returns_whole_schedules():
    instance, calls = sd2_shop(4, 3), count()
    shop = truth.tensors(instance).on("cpu")
    plans = construct(shipped("graph"), shop, Decoding(beam=3), stop=lambda: next(calls) > 20)
    truth.assert_feasible(instance, truth.scheduled(instance, plans))


def test_a_beam_draws_its_other_schedules_by_their_chances():
    """The one operation has three machines, of chances 0.5, 0.4 and 0.1. The second draw is from the last two."""
    job = prolns.Job(0, (tuple(prolns.Option(machine, 5) for machine in range(3)),))
    policy = prolns.GraphNet(2, 1)
    policy.logits = lambda features: torch.tensor([[0.5, 0.4, 0.1]]).log() * features["mask"]
    shop = truth.tensors(prolns.Instance((prolns.Machine(1, 1),) * 3, (job,))).on("cpu")
    generator = torch.Generator().manual_seed(0)
    first, second = torch.cat([construct(policy, shop, Decoding(beam=2), generator).option for _ in range(200)], 1)
    assert first.unique().tolist() == [0]
    assert (second.bincount() / 200).tolist() == pytest.approx([0, 0.8, 0.2], abs=0.07)


@pytest.mark.parametrize("name", ["graph", "shared"])
def test_a_non_delay_schedule_leaves_no_machine_idle_that_could_start_an_operation(name):
    instance = sd2_shop(14, 9)
    plan = construct(make_policy(name).eval(), truth.tensors(instance).on("cpu"), Decoding(2, moves="non-delay"))
    job_ready, machine_ready, done = [0] * 14, [0] * 9, [0] * 14
    for job, _, machine, start, end in truth.play(instance, truth.moves_of(instance, plan, row=1)):
        ready = [(j, one.operations[done[j]]) for j, one in enumerate(instance.jobs) if done[j] < 9]
        assert start == min(max(job_ready[j], machine_ready[m]) for j, options in ready for m, _ in options)
        job_ready[job] = machine_ready[machine] = end
        done[job] += 1
