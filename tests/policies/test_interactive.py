import math
from dataclasses import replace

import pytest
import torch

import prolns
from prolns import InputError
from prolns.policies.graph import shaping_potential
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


def test_the_best_and_the_worst_of_a_rollout_are_its_extreme_samples_with_their_own_likelihoods():
    network, shops = prolns.GraphNet(8, 1), prolns.generate(["sd2:3x2", "sd2:4x3"], 2)
    torch.manual_seed(0)
    drawn = prolns.rollout(network, shops, 8)
    torch.manual_seed(0)
    best = prolns.rollout(network, shops, 8, best=2, worst=1)
    objective, kept = (x[:, [0, 1, 7]] for x in drawn.objective.sort())
    torch.testing.assert_close((best.objective, best.log_prob), (objective, drawn.log_prob.gather(1, kept)))
    assert best.log_prob.requires_grad


def test_reinforce_on_rollouts_learns():
    torch.manual_seed(0)
    network, shops = Line(), prolns.generate(["sd2:3x2", "sd2:4x3"], 4)
    optimizer, means = torch.optim.Adam(network.parameters(), 0.3), []
    for _ in range(15):
        drawn = prolns.rollout(network, shops, 16, "makespan")
        objective, log_prob = drawn.objective, drawn.log_prob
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


def fine(job, end):
    return job.extra["fine"] * (end > job.due)


def last_start(shop, times):
    return times.start.amax(1)


def with_extras(shop):
    """Each extra number follows from its owner, so that a table's entry shows whether it is in its place."""

    def job(j, plain):
        route = [[prolns.Option(m, t, {"wear": 100 * m + t}) for m, t in step] for step in plain.operations]
        return replace(plain, operations=tuple(map(tuple, route)), extra={"fine": j + 1})

    machines = [replace(machine, extra={"age": m + 1}) for m, machine in enumerate(shop.machines)]
    return replace(shop, machines=machines, jobs=[job(*pair) for pair in enumerate(shop.jobs)])


def test_the_rewards_of_any_objective_add_up_to_it():
    shops = [with_extras(shop) for shop in prolns.generate(["idling:3x2", "speeds:4x3"], 2)]
    objective = prolns.JobCost(fine) + 2 * prolns.ScheduleCost(last_start) + 0.1 * prolns.Carbon() + prolns.Makespan()
    env, total = prolns.Env(shops, objective=objective), 0
    while not env.done:
        total -= env.step(*zip(*((env.legal_moves(s) or [(0, 0)])[0] for s in range(2)), strict=True)).reward
    for s, shop in enumerate(shops):
        rows = env.schedule(s)
        ends = {row.job: row.end for row in sorted(rows)}
        fines = sum(j + 1 for j, end in ends.items() if end > shop.jobs[j].due)
        times = 2 * max(row.start for row in rows) + max(ends.values())
        assert total[s] == pytest.approx(fines + times + 0.1 * truth.carbon_and_penalty(shop, rows)[0], rel=1e-5)

    drawn = prolns.rollout(prolns.GraphNet(8, 1), shops, 3, objective)
    assert drawn.terms.keys() == {"fine", "last_start", "carbon", "makespan", "tardiness"}
    torch.testing.assert_close(sum(drawn.terms.values()), drawn.objective)


def test_a_rollout_takes_a_carbon_weight_for_each_shop():
    network, [shop] = prolns.GraphNet(8, 1), prolns.generate("speeds:4x3", 1)
    drawn = prolns.rollout(network, [shop, shop], 2, carbon_weight=torch.tensor([0.0, 1.0]))
    torch.testing.assert_close(drawn.terms["tardiness"], drawn.objective * torch.tensor([[1], [0]]))
    torch.testing.assert_close(drawn.terms["carbon"], drawn.objective * torch.tensor([[0], [1]]))
    with pytest.raises(InputError, match="one for each shop"):
        prolns.rollout(network, [shop], carbon_weight=[0.1, 0.2])


def test_extra_numbers_and_idle_power_reach_a_policy_in_a_padded_pool():
    small, large, bare = prolns.generate("idling:2x2", 1) + prolns.generate("idling:3x4", 2)
    pool = prolns.Env([with_extras(small), with_extras(large), bare]).state.shops
    assert pool.machine_extra["age"].tolist() == [[1, 2, 0, 0], [1, 2, 3, 4], [0] * 4]
    assert pool.job_extra["fine"].tolist() == [[1, 2, 0], [1, 2, 3], [0] * 3]
    assert torch.equal(pool.option_extra["wear"][:2], (100 * pool.machine + pool.minutes)[:2])
    assert pool.idle_kw[0].tolist() == pytest.approx([machine.idle_kw for machine in small.machines] + [0, 0])


def test_shaping_charges_a_job_cost_as_soon_as_it_is_certain():
    """Either job could be on time, until it is ready too late."""
    jobs = [prolns.Job(5, ((prolns.Option(0, 4),),), extra={"fine": 7}) for _ in range(2)]
    env = prolns.Env(prolns.Instance([prolns.Machine(1, 1)], jobs), objective=prolns.JobCost(fine))
    assert shaping_potential(env.state) == 0
    assert shaping_potential(replace(env.state, job_ready=torch.tensor([[0.0, 4.0]]))) == 7
    finish(env)
    assert shaping_potential(env.state) == 0
