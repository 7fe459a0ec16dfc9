from prolns import Instance, Job, Machine, Option
from prolns.lagrangian.bounds import relaxed_bound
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
