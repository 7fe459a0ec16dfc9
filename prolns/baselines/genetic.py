"""B1 and B2 as the paper got them: the best carbon and the best tardiness of two single-objective genetic runs."""

import torch
from torch import Tensor

from prolns.problem.instance import Baselines, Instance
from prolns.problem.objective import Objective, usable_baselines
from prolns.problem.plan import chosen, decode, ends_of, plan_from_times, weighted_tardiness
from prolns.problem.shops import Shops, one_shop
from prolns.support.tensors import rand, randint, seeded

POPULATION, GENERATIONS = 64, 100
MAX_WORK = 200_000  # generations times operations, so that a huge shop takes fewer
SPREAD = 2.0  # the distribution index of simulated binary crossover


def genetic_baselines(instance: Instance, seed: int, device: torch.device) -> Baselines:
    """Both runs share one batch. A chromosome holds a priority and a choice of machine for each operation."""
    shop = one_shop(instance, Objective(1.0, Baselines(1.0, 1.0))).on(device)  # so that costs are kg
    rng = seeded(seed, device)
    genes = rand(rng, 2, POPULATION, 2 * shop.n_operations)  # [run, P, 2 N]
    fitness = _fitness(shop, genes)
    for _ in range(min(GENERATIONS, MAX_WORK // shop.n_operations)):
        children = _offspring(genes, rng)
        fitness, survivors = torch.cat([fitness, _fitness(shop, children)], 1).topk(POPULATION, largest=False)
        genes = torch.cat([genes, children], 1).take_along_dim(survivors[..., None], 1)
    return usable_baselines(*fitness.amin(1).tolist())


def _fitness(shop: Shops, genes: Tensor) -> Tensor:
    """Return [2, P]: the carbon for the first run, and the tardiness penalty for the second."""
    priority, choice = genes.chunk(2, dim=2)
    count = shop.allowed.sum(1)
    option = torch.minimum((choice * count).long(), count - 1)
    plan = plan_from_times(shop, priority[1], option[1])
    penalty = shop.tardiness_rate * weighted_tardiness(shop, ends_of(shop, plan.option, decode(shop, plan))).sum(1)
    return torch.stack([chosen(shop.cost, option[0]).sum(1), penalty])


def _offspring(genes: Tensor, rng: torch.Generator) -> Tensor:
    """Binary tournaments on the sorted population, simulated binary crossover, and about two mutations each."""
    parents = randint(rng, POPULATION, (2, 2, POPULATION)).amin(0)
    first, second = genes[:, parents].unbind(1)
    u, side, mutate, fresh = rand(rng, 4, *genes.shape)
    beta = torch.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (SPREAD + 1))
    children = (first + second) / 2 + torch.where(side < 0.5, beta, -beta) * (first - second) / 2
    return torch.where(mutate < 2 / genes.shape[2], fresh, children.clamp(0, 1))
