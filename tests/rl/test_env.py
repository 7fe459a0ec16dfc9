from random import Random

import pytest
import torch

from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.rl.env import advance, initial_state
from tests import truth


@pytest.mark.parametrize("seed", range(10))
def test_a_mixed_batch_agrees_with_plain_python_over_two_episodes(seed):
    """So rewards sum to -Z, padding changes nothing, and a finished episode restarts while the others go on."""
    rng = Random(seed)
    instances = [
        (truth.random_shop, truth.calendar_shop)[(seed + i) % 2](10 * seed + i, 2 + i, 1 + i, 2 + i) for i in range(4)
    ]
    weights = [0.0, 0.3, 0.5, 1.0]
    shops = Shops.build(instances, list(map(default_objective, instances, weights)))
    state, queues, played, returns = initial_state(shops, torch.arange(4)), [[] for _ in instances], {}, [0.0] * 4
    for _ in range(2 * shops.n_operations):
        for i, instance in enumerate(instances):
            if not queues[i]:
                queues[i] = truth.random_moves(instance, rng)
                played[i] = truth.play(instance, queues[i])
        job, machine = torch.tensor([queue.pop(0) for queue in queues]).T
        state, step = advance(state, job, machine)
        for i, instance in enumerate(instances):
            returns[i] += float(step.reward[i])
            assert float(state.job_ready[i, job[i]]) == pytest.approx(played[i][-1 - len(queues[i])][4])
            assert bool(step.done[i]) == (not queues[i])
            if step.done[i]:
                assert returns[i] == pytest.approx(-truth.value(instance, played[i], weights[i]))
                returns[i] = 0.0
        state = initial_state(state.shops, state.shop).where(step.done, state)


def test_for_the_makespan_the_rewards_sum_to_minus_the_makespan():
    instance = truth.calendar_shop(3, 4, 3, 3)
    moves = truth.random_moves(instance, Random(0))
    state, total = initial_state(truth.tensors(instance, kind="makespan")[None], torch.tensor([0])), 0.0
    for move in moves:
        state, step = advance(state, *torch.tensor(move)[:, None])
        total += float(step.reward)
    assert total == pytest.approx(-max(row[4] for row in truth.play(instance, moves)))
