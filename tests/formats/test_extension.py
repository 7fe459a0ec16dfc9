from random import Random

from prolns.formats.extension import redraw
from tests.formats.samples import FJSP


def test_a_file_of_times_gets_the_documented_draws(read):
    shop = read(FJSP)
    draw = Random("0:2:2:78").random
    theta = round(0.5 + draw(), 2)
    assert [machine.power_kw for machine in shop.machines] == [round(10 + 10 * draw(), 2) for _ in range(2)]
    assert [machine.idle_kw for machine in shop.machines] == [round(1 + 2 * draw(), 2) for _ in range(2)]
    assert [job.due for job in shop.jobs] == [round(theta * 41, 2), round(theta * 12.5, 2)]
    assert (shop.machines[0].carbon_intensity, shop.tardiness_rate, shop.instance_seed) == (0.998, 0.1, 0)


def test_a_table_gets_no_draws(read):
    shop = read("job,machine,minutes\na,x,25\n")
    assert (shop.jobs[0].due, shop.machines[0].power_kw, shop.instance_seed) == (1e9, 0, None)


def test_drawing_again_equals_reading_with_that_seed(read):
    assert redraw(read(FJSP), 5) == read(FJSP, instance_seed=5) != read(FJSP)
