"""Counted runs of `full` must reach known objectives, on a shop of the kind that each stage is for.

The enumeration, the busy periods and the campaigns are held to optima in their own tests.
"""

import pytest

import prolns
from prolns.problem.generators import classic_job_shop, flow_shop, job_shop, with_calendar, with_changeovers

SHOP = job_shop(12, 6, 5, 3, (5, 19), seed=2)
LARGE = {"search.window": 30}
NO_SEARCH = {"shares.search": 0}

CASES = {
    "job shop": ("lagrangian_heuristic", SHOP, {"iterations": 60}, NO_SEARCH, 0.85),
    "changeovers": ("search", with_changeovers(SHOP, 4, 1), {"iterations": 60}, {}, 1.03),
    "makespan": ("search", classic_job_shop(10, 8), {"iterations": 200, "objective": "makespan"}, {}, 722),
    "many jobs": ("dispatch", flow_shop(160, 12, n_stages=3), {"iterations": 0}, LARGE, 3.15),
    "grid": ("retiming", with_calendar(SHOP, 1), {"iterations": 0}, {}, 0.475),
    "no time to search": ("policy", job_shop(12, 6, 5, 3, (5, 19), seed=4), {"iterations": 0}, {}, 0.94),
}


@pytest.mark.parametrize("case", CASES)
def test_a_known_objective_is_reached_and_not_without_the_stage(case):
    stage, shop, options, parameters, known = CASES[case]
    assert prolns.solve(shop, parameters=parameters, **options).objective < known
    assert prolns.solve(shop, parameters=parameters | {f"shares.{stage}": 0}, **options).objective > known


@pytest.mark.parametrize("stage", ["multipliers", "bound"])
def test_a_known_bound_is_reached_and_not_without_the_stage(stage):
    assert prolns.solve(SHOP, iterations=0).lower_bound > 0.76
    assert prolns.solve(SHOP, iterations=0, parameters={f"shares.{stage}": 0}).lower_bound < 0.76
