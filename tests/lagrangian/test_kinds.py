import pytest
import torch

from prolns.lagrangian.kinds import OptionKinds
from prolns.lagrangian.subproblems import JobSubproblems
from prolns.problem.generators import job_shop, with_shifts
from tests import truth


@pytest.mark.parametrize("seed", range(30))
def test_jobs_that_share_the_shops_tables_cost_alone_what_they_cost_together(seed):
    shop = truth.tensors(truth.calendar_shop(seed))
    bucket, n_buckets = float(shop.typical_minutes) / 3, (4, 30)[seed % 2]
    rng = torch.Generator().manual_seed(seed)
    price = shop.typical_cost * torch.rand(shop.n_machines, n_buckets, generator=rng, dtype=torch.float64)
    kinds = OptionKinds(shop, bucket, n_buckets, exact=True, longest=n_buckets)

    def paths(jobs, kinds=None):
        return float(JobSubproblems(jobs, bucket, n_buckets, exact=True, kinds=kinds).solve(price).value + price.sum())

    alone = [paths(shop.part(job)[0], kinds) for job in torch.arange(shop.n_jobs).split(1)]
    assert sum(alone) == pytest.approx(paths(shop), rel=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_no_start_within_a_bucket_has_less_carbon_than_its_factor_says(seed):
    shop = truth.tensors(
        truth.odd_shop(seed, plant=True) if seed % 2 else with_shifts(job_shop(3, 3, 2, seed=seed), seed)
    )
    if shop.intensity is None:
        return
    for bucket in (1.0, 3.7, 25.0):
        kinds = OptionKinds(shop, bucket, 80, exact=True, longest=80)
        machine, minutes = shop.machine[..., None], shop.minutes[..., None]
        start = shop.start_at(machine, minutes, bucket * torch.arange(560).double().expand(*machine.shape[:2], -1) / 7)
        factor = kinds.carbon_factor[
            kinds.row_of(machine, kinds.option_length[..., None]), (start / bucket).long() % 80
        ]
        true = shop.carbon_at(torch.ones_like(start), machine, minutes, start)
        assert (factor <= true + 1e-9)[start < 80 * bucket].all()
