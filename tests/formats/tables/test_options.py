import re

import pytest

from tests.formats.samples import SHOP, SHOP_ROUTES, flags_in, routes_of

STAGES = "Order,Cutting (min),Sewing hours,Packing,Total\nAprons,30,1,10,100\nBags,20,,25,45\n"


@pytest.mark.parametrize(
    "text",
    [
        "Job,Step,Lathe,Centre (h),Grinder\nAxle,turn,30,0.25,\nAxle,grind,-,0,45\nHub,turn,90,x,n/a\n",
        "Job,Op,Machine,Time,Alt machine,Alt time\nAxle,1,Lathe,30,Centre,15\nAxle,2,Grinder,45,,\nHub,1,Lathe,90,-,\n",
        "Job,Op,Machine 1,Time 1,Machine 2,Time 2\nAxle,1,Lathe,30,Centre,15\nAxle,2,Grinder,45,,\nHub,1,Lathe,90,,\n",
        SHOP + "Hub,turn,Centre,-,120,12,0.4\n",
    ],
    ids=["matrix", "alternative", "numbered", "dash"],
)
def test_every_layout_of_options_gives_the_same_routes(read, text):
    assert routes_of(read(text)) == SHOP_ROUTES


def test_alternatives_with_no_times_of_their_own_take_the_steps(read):
    text = 'Order,Work Center,Alternative Work Centers,Minutes\nDesk,Main,"Spare, Old",70\nShelf,Main,,50\n'
    assert routes_of(read(text)) == {"Desk": [{"Main": 70, "Spare": 70, "Old": 70}], "Shelf": [{"Main": 50}]}


def test_a_rows_power_is_not_that_of_its_alternative(refusal):
    assert "machine 'Spare' has no power" in refusal("job,machine,backup,minutes,power\nA,Main,Spare,5,9\n")


def test_the_hint_for_a_second_machine_under_an_unknown_title_can_be_followed(read, refusal):
    text = "job,machine,zamiennik,minutes\nA,M1,M7,5\n"
    assert routes_of(read(text, **flags_in(refusal(text)))) == {"A": [{"M1": 5, "M7": 5}]}


def test_a_matrix_of_jobs_asks_whether_it_is_a_flow_shop(refusal):
    assert re.search("could be stages or a choice of machines.*--layout flow.*--layout wide", refusal(STAGES))


def test_with_layout_flow_a_job_passes_through_the_columns_that_it_fills(read):
    aprons = [{"Cutting": 30}, {"Sewing hours": 60}, {"Packing": 10}]
    assert routes_of(read(STAGES, layout="flow", ignore=["Total"])) == {
        "Aprons": aprons,
        "Bags": [{"Cutting": 20}, {"Packing": 25}],
    }


def test_with_layout_wide_a_job_runs_on_one_of_the_columns(read):
    assert routes_of(read(STAGES, layout="wide", ignore=["Total"]))["Bags"] == [{"Cutting": 20, "Packing": 25}]


def test_a_first_column_with_no_title_names_the_jobs(read):
    shop = read({"S1": ",Machine 1,Machine 2\nLot 1,8,3\nLot 2,4,9"}, layout="flow")
    assert routes_of(shop) == {
        "Lot 1": [{"Machine 1": 8}, {"Machine 2": 3}],
        "Lot 2": [{"Machine 1": 4}, {"Machine 2": 9}],
    }


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        (",Job 1,Job 2\nSaw,8,3\nMill,4,9\n", "flow", "turn the table round"),
        ("job,Machine 1,Time 1,Machine 2,Time 2\nA,1,5,2,6\n", "flow", "give each step a row"),
        ("job,Washing,Cooling,Folding\nA,1,5,2\n", "flow", "'Cooling' has no clear place"),
        (SHOP, "flow", "--layout flow is for a table with a row for each job"),
        ("job,step,M1,M2\na,1,3,\na,2,,\n", None, "line 3: .*no machine"),
        ('job,machines,minutes\nA,"M1,M2","5,7"\n', None, "could be one time or one for each machine"),
        (SHOP.replace(",15,", ",0,"), None, "line 3: zero minutes"),
        (SHOP.replace(",15,", ",9999,"), None, "line 3: 9999 minutes"),
    ],
    ids=range(8),
)
def test_options_with_two_readings_are_refused(refusal, text, layout, message):
    assert re.search(message, refusal(text, layout=layout))


def test_as_written_takes_zero_as_real_minutes(read):
    assert routes_of(read(SHOP.replace(",15,", ",0,"), as_written=True))["Axle"][0] == {"Lathe": 30, "Centre": 0}
