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


def test_a_table_of_times_gets_the_same_draws_as_text(read):
    table = read("job,step,machine,minutes\na,1,x,25\na,1,y,37\na,2,y,4\nb,1,x,12.5\n")
    assert [job.due for job in table.jobs] == [job.due for job in read(FJSP).jobs]


def test_drawing_again_equals_reading_with_that_seed(read):
    assert redraw(read(FJSP), 5) == read(FJSP, instance_seed=5) != read(FJSP)
