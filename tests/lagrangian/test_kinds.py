import pytest
import torch

from prolns.lagrangian.kinds import OptionKinds
from prolns.lagrangian.subproblems import JobSubproblems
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
