import math

import pytest
import torch

import prolns
from prolns import InputError
from prolns.policies.registry import make_policy
from prolns.problem.generators import job_shop
from tests import truth
from tests.conftest import ROOT
from tests.networks import Line


def finish(env):
    while not env.done:
        env.step(*zip(*((env.legal_moves(shop) or [(0, 0)])[0] for shop in range(len(env.instances))), strict=True))


def test_shops_of_unequal_length_are_stepped_to_feasible_schedules():
    env = prolns.Env([truth.two_jobs(), prolns.read(ROOT / "instances/times-only.fjs")])
    assert env.legal_moves() == [(0, 0), (0, 1), (1, 0)]
    finish(env)
    for shop in range(2):
        truth.assert_feasible(env.instances[shop], env.schedule(shop))
    assert env.reset().machine_ready.sum() == 0


def test_an_illegal_move_is_refused():
    with pytest.raises(InputError, match="job 1 on machine 1 is illegal"):
        prolns.Env(truth.two_jobs()).step(1, 1)


def test_explain_gives_each_moves_times_probability_and_features():
    rows = prolns.Env(truth.two_jobs()).explain()
    assert sum(row["probability"] for row in rows) == pytest.approx(1)
    assert sorted((row["job"], row["machine"], row["ends_at"]) for row in rows) == [(0, 0, 4), (0, 1, 8), (1, 0, 5)]
    assert "priced regret" in rows[0]


def test_selected_rows_go_on_apart_from_each_other_and_from_the_original():
    env = prolns.Env([job_shop(3, 2, 2), truth.two_jobs()])
    env.step([0, 1], [env.legal_moves()[0][1], 0])
    twins = env.select([1, 1])
    twins.step(0, [0, 1])
    assert [[entry[2:] for entry in twins.schedule(row)] for row in (0, 1)] == [
        [(0, 5, 9), (0, 0, 5)],
        [(1, 0, 8), (0, 0, 5)],
    ]
    assert len(env.schedule(1)) == 1
    with pytest.raises(InputError, match="rows"):
        env.select([2])


@pytest.mark.parametrize("name", ["shared", "mlp", "scorer", "attention", "graph"])
def test_a_finished_shop_among_others_gives_finite_features_and_gradients(name):
    env, policy = prolns.Env([truth.two_jobs(), job_shop(4, 3, 3)]), make_policy(name)
    for _ in range(3):
        env.step(*zip(*(env.legal_moves(shop)[0] for shop in range(2)), strict=True))
    observation = policy.observe(env.state, policy.prepare(env.state.shops))
    logits, value = policy.logits_and_value(observation.features)
    (logits[1].sum() + value[1]).backward()
    assert all(x.isfinite().all() for x in (logits, value, *observation.features.values()))
    assert all(weights.grad.isfinite().all() for weights in policy.parameters())


def test_a_rollouts_log_prob_sums_the_steps_of_each_shop_alone():
    """With equal logits, the one operation of the first shop has two moves, and the second shop has no choice."""
    machines, step = (prolns.Machine(10, 0.5),) * 2, (prolns.Option(0, 3),)
    free = prolns.Instance(machines, (prolns.Job(0, ((prolns.Option(0, 4), prolns.Option(1, 6)),)),))
    fixed = prolns.Instance(machines, (prolns.Job(0, (step, step, step)),))
    torch.manual_seed(0)
    drawn = prolns.rollout(Line(sharpness=0.0), [free, fixed], samples=20, objective="makespan")
    torch.testing.assert_close(drawn.log_prob, torch.tensor([[math.log(0.5)], [0.0]]).expand(2, 20))
    assert [set(row) for row in drawn.objective.tolist()] == [{4, 6}, {9}]


def test_the_best_of_a_rollout_are_its_lowest_samples_with_their_own_likelihoods():
    network, shops = prolns.GraphNet(8, 1), prolns.generate(["sd2:3x2", "sd2:4x3"], 2)
    torch.manual_seed(0)
    drawn = prolns.rollout(network, shops, 8)
    torch.manual_seed(0)
    best = prolns.rollout(network, shops, 8, best=2)
    objective, kept = drawn.objective.topk(2, largest=False)
    torch.testing.assert_close(tuple(best), (objective, drawn.log_prob.gather(1, kept)))
    assert best.log_prob.requires_grad


def test_reinforce_on_rollouts_learns():
    torch.manual_seed(0)
    network, shops = Line(), prolns.generate(["sd2:3x2", "sd2:4x3"], 4)
    optimizer, means = torch.optim.Adam(network.parameters(), 0.3), []
    for _ in range(15):
        objective, log_prob = prolns.rollout(network, shops, 16, "makespan")
        optimizer.zero_grad()
        ((objective - objective.mean(1, keepdim=True)) * log_prob).mean().backward()
        optimizer.step()
        means.append(objective.mean())
    assert means[-1] < 0.85 * means[0]


def test_the_likelihood_of_a_schedule_counts_every_order_that_builds_it():
    """Two jobs of one step on machines of their own: either order gives the one schedule, so it is certain."""
    jobs = tuple(prolns.Job(5, ((prolns.Option(m, 3),),)) for m in range(2))
    apart = prolns.Instance((prolns.Machine(1, 1),) * 2, jobs)
    queue = prolns.Instance(apart.machines, (jobs[0], prolns.Job(9, ((prolns.Option(0, 7),),))))
    network = prolns.GraphNet()
    chances = prolns.log_likelihood(network, [apart, queue, queue], [[0, 1], [0, 0], [0, 0]], [[0, 0], [0, 3], [7, 0]])
    assert chances.exp().tolist()[0] == pytest.approx(1) == sum(chances.exp().tolist()[1:])
