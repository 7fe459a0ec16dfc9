from itertools import count

import pytest
import torch

import prolns
from prolns.policies.decoding import Decoding, best_plans, construct, decode_pool
from prolns.policies.registry import make_policy
from prolns.problem.generators import flow_shop, job_shop, sd2_shop
from prolns.problem.plan import eager_plan
from tests import truth
from tests.networks import greedy_value, pool_of, shipped, tie_free_shop


@pytest.mark.parametrize("decoding", [Decoding(), Decoding(3)], ids=str)
def test_the_first_schedule_is_the_greedy_one_also_in_a_mixed_batch(decoding):
    policy, instances = shipped("graph"), [tie_free_shop(), flow_shop(6, 10), truth.two_jobs()]
    together = decode_pool(policy, pool_of(*instances), decoding).objective[:3]
    assert together.tolist() == pytest.approx([greedy_value(policy, shop) for shop in instances], rel=1e-5)


def test_the_objective_of_each_sample_is_that_of_its_schedule():
    instance, shop = tie_free_shop(), truth.tensors(tie_free_shop()).on("cpu")
    policy, decoding = make_policy("graph").eval(), Decoding(samples=4)
    episodes = decode_pool(policy, shop[None], decoding, torch.Generator().manual_seed(0))
    plans = construct(policy, shop, decoding, torch.Generator().manual_seed(0))
    values = [truth.plan_value(instance, plans, row=row) for row in range(4)]
    assert episodes.objective.tolist() == pytest.approx(values, rel=1e-5)
    assert values[0] == pytest.approx(greedy_value(policy, instance))
    assert len(set(values)) == 4


@pytest.mark.parametrize("seed", range(4))
def test_a_beam_that_holds_every_schedule_finds_the_optimum(seed):
    """Six operations of two options each can be placed in 5,760 ways."""
    instance = job_shop(3, 2, 2, 2, seed=seed)
    plan = best_plans(prolns.GraphNet(4, 1), pool_of(instance), Decoding(beam=5760))
    assert truth.plan_value(instance, plan) == pytest.approx(truth.brute_force(instance))


def test_a_beam_holds_no_sequence_of_moves_twice_even_of_a_shop_that_ends_early():
    pool = pool_of(sd2_shop(6, 3), sd2_shop(7, 3))
    state, order, *_ = decode_pool(shipped("graph"), pool, Decoding(beam=8), torch.Generator().manual_seed(0))
    assert len(torch.cat([order[:, :18], state.option], 1)[::2].unique(dim=0)) == 8
    assert len(torch.cat([order, state.option], 1)[1::2].unique(dim=0)) == 8


@pytest.mark.parametrize("moves", ["all", "non-delay"])
@pytest.mark.parametrize("name", ["graph", "scorer"])
def test_a_beam_is_no_worse_than_greedy_and_its_objectives_are_true_in_a_mixed_batch(name, moves):
    policy, instances = shipped(name), [tie_free_shop(), truth.calendar_shop(1, 5, 3, 3), truth.two_jobs()]
    pool, generator = pool_of(*instances), torch.Generator().manual_seed(0)
    best = decode_pool(policy, pool, Decoding(beam=3, moves=moves), generator).best()
    assert (best.objective <= decode_pool(policy, pool, Decoding(moves=moves)).objective + 1e-6).all()
    for row, instance in enumerate(instances):
        plan = eager_plan(*(x[row, None, : len(instance.operations)] for x in (best.order, best.state.option)))
        assert best.objective[row] == pytest.approx(truth.plan_value(instance, plan), rel=1e-4)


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
    pool = pool_of(prolns.Instance((prolns.Machine(1, 1),) * 3, (job,)))[torch.zeros(4000, dtype=torch.long)]
    option = decode_pool(policy, pool, Decoding(beam=2), torch.Generator().manual_seed(0)).state.option.view(2, -1)
    assert option[0].unique().tolist() == [0]
    assert (option[1].bincount() / 4000).tolist() == pytest.approx([0, 0.8, 0.2], abs=0.02)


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
