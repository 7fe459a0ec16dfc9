import torch

from prolns.problem.generators import job_shop, with_shifts
from tests.networks import pool_of, shipped


def test_each_shop_of_a_pool_gets_the_multipliers_that_it_would_alone():
    pool = pool_of(job_shop(5, 3, 4, seed=1), with_shifts(job_shop(5, 3, 4, seed=2), 2), job_shop(6, 3, 4, seed=3))
    assert (pool.windows.down_before > 0).flatten(1).any(1).tolist() == [False, True, False]
    scorer = shipped("scorer")
    together = scorer.prepare(pool)
    for s in range(3):
        alone = scorer.prepare(pool[s][None])
        assert together["paid"][s].max() > 0
        for name in ("paid", "to_go_before", "planned_start"):
            torch.testing.assert_close(together[name][s], alone[name][0], rtol=1e-3, atol=1e-3)
