from dataclasses import replace

import pytest
import torch

import prolns
from prolns import Downtime, Grid, InputError, Instance, Job, Machine, Option
from tests import truth
from tests.solver.shops import booth, job, oven


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: oven(machines=(Machine(60, downtime=(Downtime(0, 10, 35),)),)), "job 0, operation 0: fits no free"),
        (lambda: Downtime(0, 10, 10), "never ends"),
        (lambda: Downtime(5, 1), "before it starts"),
        (lambda: Grid(30, (0.2, -0.1)), "intensity 1: .* greater than or equal to 0"),
        (lambda: oven(grid=None), "needs a carbon_intensity"),
        (lambda: booth(job("a", None), downtime=(Downtime(0, 1e-7, 1e-6), Downtime(0, 1, 99))), "so densely"),
    ],
)
def test_bad_calendars_are_refused_in_plain_words(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_repeats_that_would_exhaust_memory_are_refused():
    machine = Machine(6, 1, downtime=(Downtime(0, 0.001, 0.01),))
    shop = Instance((machine,), (replace(Job(0, ((Option(0, 0.005),),)), release=1e6),))
    with pytest.raises(InputError, match="too densely"):
        prolns.solve(shop)


def test_another_machines_downtime_delays_nothing():
    machines = (*[Machine(10, 0.5)] * 6, Machine(10, 0.5, downtime=(Downtime(0, 10.1),)))
    shop = truth.tensors(Instance(machines, (Job(500, ((Option(0, 500), Option(6, 500)),)),)))
    assert shop.start_at(torch.arange(7), torch.tensor(500.0), torch.zeros(7).double()).tolist() == [0] * 6 + [10.1]
