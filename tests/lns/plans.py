"""Random plans, for the tests of every search."""

import torch

from prolns.problem.plan import eager_plan, plan_from_times
from tests import truth


def random_plan(shop, seed):
    time, choice = torch.rand(2, 1, shop.n_operations, generator=torch.Generator().manual_seed(seed))
    return plan_from_times(shop, time, (choice * shop.allowed.sum(1)).long())


def random_moves_and_plan(instance, rng):
    moves, following = truth.random_moves(instance, rng), [0]
    for job in instance.jobs:
        following.append(following[-1] + len(job.operations))
    order, option = [], [0] * len(moves)
    for job, machine in moves:
        order.append(following[job])
        option[order[-1]] = [m for m, _ in instance.operations[order[-1]]].index(machine)
        following[job] += 1
    return moves, eager_plan(torch.tensor([order]), torch.tensor([option]))


def assert_in_job_order(shop, plan):
    position = plan.order.argsort(1)
    assert ((position.diff() > 0) | (shop.job.diff() > 0)).all()
