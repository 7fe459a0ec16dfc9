from dataclasses import replace

import pytest

from prolns import Instance, Job, Machine, Option
from prolns.lagrangian.bounds import changeover_bound, relaxed_bound
from tests import truth


def test_the_makespan_bound_shares_the_load_among_the_machines():
    """Three operations of 4 minutes share two machines, and 1 minute follows each: 6 + 1, in whole minutes."""
    job = Job(0, ((Option(0, 4), Option(1, 4)), (Option(2, 1),)))
    assert relaxed_bound(truth.tensors(Instance((Machine(1, 1),) * 3, (job,) * 3), kind="makespan")) == (7, "loads")


def test_one_machines_bound_sees_a_crowd_that_comes_late():
    """Three jobs reach machine 3 at minute 10, take 5 each there, and have 7 to go. A fourth is there at once."""
    crowd = [Job(0, ((Option(m, 10),), (Option(3, 5),), (Option(m, 7),))) for m in range(3)]
    instance = Instance((Machine(1, 1),) * 4, (*crowd, Job(0, ((Option(3, 1),),))))
    assert relaxed_bound(truth.tensors(instance, kind="makespan"))[0] == 10 + 15 + 7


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
def test_the_changeover_bound_is_never_above_brute_force(seed):
    shop = truth.odd_shop(seed, 3 + seed % 2, 2 - seed % 2, plant=True, calendar=False)
    jobs = (replace(job, due=job.due / 9, operations=tuple(op[:1] for op in job.operations)) for job in shop.jobs)
    shop = replace(shop, jobs=tuple(jobs))
    if truth.tensors(shop).changeover is not None:
        least_makespan = min(max(row[4] for row in rows) for rows in truth.every_schedule(shop))
        assert changeover_bound(truth.tensors(shop, kind="makespan")) <= least_makespan
        assert changeover_bound(truth.tensors(shop)) <= truth.brute_force(shop)
