from dataclasses import replace
from itertools import pairwise, product

import pytest
import torch

from prolns import Baselines, Instance, Job, Machine, Option
from prolns.lagrangian.commitment import Commitment
from tests import truth

T = 6


@pytest.mark.parametrize("seed", range(12))
def test_the_machines_best_hours_are_those_of_brute_force(seed):
    """A kg costs 1. One machine may restart after 2 minutes for 0.5 kg, and the building emits 0.2 kg a minute."""
    machines = Machine(60, 1, idle_kw=60, restart_kwh=0.5, restart_minutes=2), Machine(60, 1, idle_kw=60)
    instance = Instance(machines, (Job(0, ((Option(0, 1),),)),), facility_kw=12 * (seed % 2))
    shop = truth.tensors(replace(instance, baselines=Baselines(0.5, 1)))
    price = 2 * torch.rand(2, T, generator=torch.Generator().manual_seed(seed), dtype=torch.float64) - 0.9

    def profit(on):
        used = [[t for t in range(T) if row[t]] for row in on]
        stops = [[b - a - 1 for a, b in pairwise(row) if b > a + 1] for row in used]
        if stops[1] or 1 in stops[0]:
            return -99
        earned = sum(price[m, t].item() for m, row in enumerate(used) for t in row)
        return earned - 0.5 * len(stops[0]) - instance.facility_kw / 60 * (1 + max(used[0] + used[1], default=-1))

    best = max(map(profit, product(product((0, 1), repeat=T), repeat=2)))
    value, on = Commitment(shop, 1.0, T).solve(price)
    assert value.item() == pytest.approx(best) == profit(on.tolist())
