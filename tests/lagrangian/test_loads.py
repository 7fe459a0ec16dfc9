from dataclasses import replace

import pytest

from prolns import Instance, Job, Machine, Option
from prolns.lagrangian.bounds import changeover_bound
from tests import truth


def three_colours(first):
    changeovers = {a: {b: 60 for b in "rgb" if b != a} for a in "rgb"}
    jobs = tuple(Job(30, ((Option(0, 10),),), family=family) for family in "rgb")
    return Instance((Machine(10, 0.5, changeovers=changeovers, family=first),), jobs)


@pytest.mark.parametrize("first", [None, "r"])
def test_three_families_need_two_changeovers(first):
    """The jobs end at 10, 80 and 150, so they are 170 minutes late in all."""
    assert changeover_bound(truth.tensors(three_colours(first), kind="makespan")) == pytest.approx(150)
    shop = truth.tensors(three_colours(first), 0)
    assert changeover_bound(shop) == pytest.approx(170 * float(shop.late_cost))


@pytest.mark.parametrize("seed", range(60))
def test_it_is_never_above_brute_force(seed):
    shop = truth.odd_shop(seed, 3 + seed % 2, 2 - seed % 2, plant=True, calendar=False)
    jobs = (replace(job, due=job.due / 9, operations=tuple(op[:1] for op in job.operations)) for job in shop.jobs)
    shop = replace(shop, jobs=tuple(jobs))
    if truth.tensors(shop).changeover is not None:
        least_makespan = min(max(row[4] for row in rows) for rows in truth.every_schedule(shop))
        assert changeover_bound(truth.tensors(shop, kind="makespan")) <= least_makespan
        assert changeover_bound(truth.tensors(shop)) <= truth.brute_force(shop)
