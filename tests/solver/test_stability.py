from dataclasses import replace

import prolns
from prolns.problem.generators import job_shop


def test_a_job_that_can_go_last_moves_nothing():
    shop = replace(job_shop(10, 5, 5, seed=3), baselines=prolns.Baselines(100, 50))
    shop = replace(shop, jobs=tuple(replace(job, due=5000) for job in shop.jobs))
    first = prolns.solve(shop, iterations=5)
    again = prolns.solve(replace(shop, jobs=(*shop.jobs, shop.jobs[0])), previous=first, iterations=5)
    assert (first.optimal, again.optimal, again.moved) == (True, True, 0)
