import pytest

from tests.formats.samples import LINE, SHOP, START, replaced, routes_of, with_column


def steps(*names):
    return "job,operation,machine,minutes\n" + "".join(f"a,{name},m{n},5\n" for n, name in enumerate(names))


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["30", "20A", "3.5", "20"], ("3.5", "20", "20A", "30")),
        (["op10", "op2"], ("op2", "op10")),
        (["W7-30", "W7-10"], ("W7-10", "W7-30")),
        (["weld", "drill 10", "tap M6"], ("weld", "drill 10", "tap M6")),
    ],
)
def test_steps_run_by_their_numbers_or_else_by_their_rows(read, names, order):
    assert read(steps(*names)).jobs[0].operation_names == order


def test_a_sequence_orders_named_steps_that_may_come_back(read):
    assert read(with_column("Seq", 3, 2, 1, text=steps("cut", "weld", "cut"))).operations == tuple(
        ((m, 5),) for m in (2, 1, 0)
    )


def test_quantity_setup_and_lags_add_up(read):
    shop = read("job,step,machine,minutes per piece,qty,setup (h),wait (min),move (min)\na,1,m,2,10,0.5,5,7\na,2,n,1\n")
    assert (routes_of(shop), shop.jobs[0].lags) == ({"a": [{"m": 50}, {"n": 10}]}, (12,))


def test_orders_take_the_routing_of_their_product(read):
    orders = "Order,Product,Due\nS1,Axle,10\nS2,Axle,20"
    shop = read({"Orders": orders, "Routings": "Product,Step,Machine,Minutes\nAxle,1,Lathe,20\nCog,1,Lathe,5"})
    assert [(job.name, job.due, job.least_work) for job in shop.jobs] == [("S1", 10, 20), ("S2", 20, 20)]


def test_dates_count_from_the_earliest_release(read):
    shop = read(f"job,machine,minutes,release,due\na,m,5,2026-05-06 08:00,2026-05-07\nb,m,5,{START},-\n")
    assert [(job.release, job.due) for job in shop.jobs] == [(120, 1080), (0, 1e9)]


def test_a_machine_may_have_copies_and_draw_another_power_for_a_step(read):
    shop = read({"Jobs": "job,machine,minutes,power\na,m,5,\nb,m,5,9", "Machines": "machine,copies,power\nm,2,4"})
    assert routes_of(shop)["a"] == [{"m (1)": 5, "m (2)": 5}]
    assert [shop.powers(job, 0) for job in (0, 1)] == [[4, 4], [9, 9]]


def test_a_list_of_machines_gives_alternatives(read):
    assert routes_of(read("job,eligible machines,minutes\na,Mill 1; Mill 2,5\n")) == {"a": [{"Mill 1": 5, "Mill 2": 5}]}


@pytest.mark.parametrize(("layout", "route"), [("wide", [{"M2": 30, "M1": 120}]), ("flow", [{"M2": 30}, {"M1": 120}])])
def test_a_column_for_each_machine_needs_a_layout(read, refusal, layout, route):
    text = "Job,M2,M3,M1 (h)\na,30,0,2\n"
    assert "wide or flow" in refusal(text)
    assert routes_of(read(text, layout=layout)) == {"a": route}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (steps("cut", "weld", "cut"), "order of the steps"),
        (steps("30", "10", "deburr"), "order of the steps"),
        (steps("drill 10mm", "drill 5mm"), "order of the steps"),
        (steps("1.1", "1.10"), "order of the steps"),
        (LINE + "Cog,drill,Press,5,50\n", "machine 'Press' twice"),
        (with_column("Part", "lid", "tray", "x", "x", text=LINE), "another product"),
        (with_column("Description", "lid", "tray", "x", "x"), "another description"),
        (replaced("due", "due", 1, 2, 3, 4), "'Axle': line 3: has another due than line 2"),
        (with_column("Earliest start", "", 300, "", "", text=LINE), "earliest start on a later step alone"),
        (with_column("Lag", 5, text=LINE), "lag after its last step"),
        (replaced("minutes", "minutes", 0, 15, 45, 90), "0 minutes beside real times"),
        (replaced("minutes", "minutes", 5, 5, "-", 5), "no machine can do"),
        (SHOP.replace("Centre", "Any"), "'Any' is not the name of one machine"),
        (SHOP.replace("Centre", "Mill 1/Mill 2"), "looks like a list"),
        (replaced("power", "power", 6, "", 3, 6), "'Centre': has no power"),
        (replaced("due", "due", "2026-05-07"), "--start"),
        ({"Operations": LINE, "Jobs": "job,weight\nAxle,2"}, "'Cog' is not in the table of jobs"),
        ({"Operations": LINE, "Jobs": "job\nAxle\nCog\nPin"}, "no operations are listed for 'Pin'"),
        ({"Operations": LINE, "Jobs": "job\nAxle\nCog\nCog"}, "line 4: it has two rows"),
        ({"Operations": LINE, "Machines": "machine,copies\nLathe,1\nPres,2"}, "'Press': is not in the table"),
    ],
    ids=range(20),
)
def test_values_that_mean_something_else_are_refused(refusal, content, cause):
    assert cause in refusal(content)


def test_as_written_takes_such_values_literally(read):
    shop = read("job,step,machine,minutes\na,1,Any,0\na,1,m,5\n", as_written=True)
    assert routes_of(shop) == {"a": [{"Any": 0, "m": 5}]}


def test_a_table_gives_restarts_and_the_buildings_load(read):
    titles = "Job,Machine,Duration (min),Power (kW),Idle (kW),Restart energy (kWh),Restart time (h),Building load (W)"
    shop = read(f"{titles}\na,oven,60,60,15,20,0.5,4000\nb,saw,5,3,1,,,\n")
    assert [(one.idle_kw, one.restart_kwh, one.restart_minutes) for one in shop.machines] == [
        (15, 20, 30),
        (1, None, 0),
    ]
    assert (shop.energy, shop.facility_kw) == ("total", 4)


def test_a_mapping_says_which_energy_counts(mapped):
    mapping = (
        'energy = "processing"\n[[table]]\nkind = "operations"\nfile = "a.csv"\nconstants = {"facility power" = 20}'
    )
    shop = mapped(mapping, a="Job,Machine,Duration (min)\na,oven,60\n")
    assert (shop.energy, shop.facility_kw) == ("processing", 20)
    assert mapped(mapping, {"energy": "total"}).energy == "total"
