from dataclasses import fields

import pytest
import torch

from prolns import Instance, Job, Machine, Option
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.problem.tensor_generators import Published, draw_published

SOURCES = [Published("sd1", 30, 10), Published("sd2", 20, 8), Published("jsp", 5, 6)]
SIZES = SOURCES[0].sizes
WEIGHT, FOR_MAKESPAN = torch.linspace(0, 1, 6), torch.arange(6) >= 4


@pytest.fixture(scope="module")
def pool():
    return draw_published(SOURCES, WEIGHT, FOR_MAKESPAN, SIZES, torch.Generator().manual_seed(0))


def as_instance(shop):
    def options(n):
        pairs = zip(shop.machine[n, shop.allowed[n]].tolist(), shop.minutes[n, shop.allowed[n]].tolist(), strict=True)
        return tuple(Option(*pair) for pair in pairs)

    rows = zip(shop.due.tolist(), shop.first.tolist(), shop.stop.tolist(), strict=True)
    jobs = tuple(Job(due, tuple(map(options, range(first, stop)))) for due, first, stop in rows if stop)
    return Instance(tuple(Machine(60 * kg, 1.0) for kg in shop.carbon_per_minute.tolist() if kg), jobs)


def test_the_tables_are_those_that_the_same_shops_get_as_instances(pool):
    instances = [as_instance(pool[s]) for s in range(6)]
    kinds = ["makespan" if flag else "weighted" for flag in FOR_MAKESPAN]
    built = Shops.build(instances, list(map(default_objective, instances, WEIGHT.tolist(), kinds)), SIZES).on("cpu")
    for field in fields(Shops):
        torch.testing.assert_close(getattr(pool, field.name), getattr(built, field.name), msg=field.name)


def test_each_kind_keeps_to_its_published_ranges(pool):
    sd1, sd2, jsp = (as_instance(pool[s]) for s in range(3))
    assert {len(job.operations) for job in sd1.jobs} == {8, 9, 10, 11, 12}
    assert {minutes for options in sd1.operations for _, minutes in options} == set(range(1, 21))
    assert all(max(m for _, m in options) <= 1.5 * min(m for _, m in options) + 1 for options in sd1.operations)
    assert {minutes for options in sd2.operations for _, minutes in options} == set(range(1, 100))
    assert (set(map(len, sd1.operations)), set(map(len, sd2.operations))) == (set(range(1, 11)), set(range(1, 9)))
    assert all(sorted(machine for ((machine, _),) in job.operations) == list(range(6)) for job in jsp.jobs)
