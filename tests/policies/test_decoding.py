import pytest
import torch

from prolns.policies.decoding import Decoding, construct, decode_pool
from prolns.policies.registry import make_policy
from prolns.problem.generators import flow_shop, job_shop, sd2_shop
from tests import truth
from tests.networks import greedy_value, pool_of, shipped, tie_free_shop


@pytest.mark.parametrize("decoding", [Decoding(), Decoding(beam=3)], ids=["greedy", "beam"])
def test_a_shop_is_scheduled_alike_alone_and_in_a_mixed_batch(decoding):
    policy, instances = shipped("graph"), [tie_free_shop(), flow_shop(6, 10), truth.two_jobs()]
    together = decode_pool(policy, pool_of(*instances), decoding).objective.view(-1, 3).amin(0)
    alone = [float(decode_pool(policy, pool_of(shop), decoding).objective.min()) for shop in instances]
    assert together.tolist() == pytest.approx(alone, rel=1e-5)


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
    instance = job_shop(3, 2, 2, 2, seed=seed)
    plans = construct(make_policy("graph").eval(), truth.tensors(instance).on("cpu"), Decoding(beam=1000))
    values = [truth.plan_value(instance, plans, row=row) for row in range(1000)]
    assert min(values) == pytest.approx(truth.brute_force(instance))


def test_a_beam_holds_no_schedule_twice():
    episodes = decode_pool(shipped("graph"), pool_of(sd2_shop(5, 3)), Decoding(beam=8))
    assert len(torch.cat([episodes.state.start, episodes.state.option], 1).unique(dim=0)) == 8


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
