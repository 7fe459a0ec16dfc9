import re

import pytest

from tests.formats.samples import SHOP, routes_of, with_column


def steps(*names):
    return "job,operation,machine,minutes\n" + "".join(f"a,{name},m{i},5\n" for i, name in enumerate(names))


@pytest.mark.parametrize(
    "order", [("3", "3.5", "4"), ("20", "20A", "20b", "100"), ("W7-5", "W7-30", "W7-100"), ("op2", "op10")]
)
def test_numbered_steps_run_in_the_order_of_their_numbers(read, order):
    assert read(steps(*order[::-1])).jobs[0].operation_names == order


def test_a_sequence_column_lets_a_step_come_back(read):
    shop = read(with_column("sequence", 3, 2, 1, text=steps("cut", "weld", "cut")))
    assert shop.jobs[0].operation_names == ("cut 1", "weld", "cut 3")
    assert routes_of(shop)["a"] == [{"m2": 5}, {"m1": 5}, {"m0": 5}]


def test_a_column_of_step_codes_orders_a_column_of_step_names(read):
    shop = read("job,Operation ID,Operation name,machine,minutes\na,OP20,weld,m,5\na,OP10,cut,m,5\n")
    assert shop.jobs[0].operation_names == ("cut", "weld")


def test_two_orders_for_one_part_are_two_jobs(read):
    assert [job.name for job in read(with_column("Sales order", "S1", "S2", text=steps("cut", "cut"))).jobs] == [
        "a S1",
        "a S2",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHOP + "Axle,turn,Mill,5,90,1,0.4\n", "line 6: job 'Axle' comes back to 'turn'"),
        (SHOP + "Hub,turn,Lathe,90,120,6,0.4\n", "line 6: .*here and on line 5"),
        (with_column("Order", 1, 1, 2, 1), "'Order' has several values for job 'Axle'"),
        (steps("30", "10", "polish"), "'polish' runs"),
        (steps("1.10", "1.2", "1.9", "1.1"), "no single order"),
        (steps("W7-30", "W2-10"), "neither the steps' numbers"),
        ("job,machine,minutes\nA,Lathe,5\nA,Press,6\n", "'operation' is missing"),
        ("Order,Work order,machine,minutes\nA,cut,m,5\nB,cut,m,5\nA,weld,m,5\n", "'operation' is missing"),
        ("job,step,M1,M2,M3\na,1,3,,\na,1,,4,\n", "line 3: .*here and on line 2"),
    ],
    ids=range(9),
)
def test_rows_that_give_no_single_route_are_refused(refusal, text, message):
    assert re.search(message, refusal(text))
