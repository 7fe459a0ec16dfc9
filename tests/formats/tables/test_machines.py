import pytest

from prolns import Downtime
from tests.formats.samples import LINE, flags_in, routes_of

ROUTING = "Job,Operation,Work Center,Minutes\nPin,turn,Turning,60\nPin,saw,Sawing,5"


@pytest.mark.parametrize(
    "machines",
    [
        "Machine,Work Center\nOld,Turning\nNew,Turning\nSaw,Sawing",
        "Machine ID,Typ\nOld,Turning\nNew,Turning\nSaw,Sawing",
        "Work Center,Members\nTurning,Old| New\nSawing,Saw",
        "Resource,Members\nTurning,Old| New\nSawing,Saw",
        "Resource,Process,Note\nOld,Turning,noisy\nNew,Turning,\nSaw,Sawing,",
    ],
)
def test_a_work_centre_stands_for_its_members_and_is_no_machine(read, machines):
    shop = read({"Routing": ROUTING, "Machines": machines})
    assert routes_of(shop) == {"Pin": [{"Old": 60, "New": 60}, {"Saw": 5}]}
    assert len(shop.machines) == 3


def test_centres_and_machines_may_share_their_numbers(read):
    sheets = {
        "Routing": "Job,Step,Work centre,Minutes\nPin,1,2,60",
        "Machines": "Machine,Work centre\n1,1\n2,1\n3,2\n4,2",
    }
    assert routes_of(read(sheets)) == {"Pin": [{"3": 60, "4": 60}]}


def test_what_a_centre_is_given_holds_for_its_members(read):
    sheets = {
        "Routing": ROUTING,
        "Machines": "Machine,Work Center\nOld,Turning\nNew,Turning\nSaw,Sawing",
        "Centres": "Work Center,Power,Number of machines\nTurning,7,2\nSawing,3,1",
        "Downtime": "Resource,Start,End\nTurning,100,200\nNew,300,400",
    }
    found = [(one.name, one.power_kw, len(one.downtime)) for one in read(sheets).machines]
    assert found == [("Old", 7, 1), ("New", 7, 2), ("Saw", 3, 0)]


def test_the_hint_for_members_under_an_unknown_title_can_be_followed(read, refusal):
    sheets = {"Routing": ROUTING, "Plant": "Work Center,Anlage\nTurning,Old\nTurning,New\nSawing,Saw"}
    assert routes_of(read(sheets, **flags_in(refusal(sheets))))["Pin"][0] == {"Old": 60, "New": 60}


def test_a_sheet_of_machines_that_no_step_uses_is_refused(refusal):
    assert "lists none of the operations' machines" in refusal({"Routing": ROUTING, "Machines": "Machine\nOld\nNew"})


def test_copies_become_equal_machines_with_the_same_downtime(read):
    sheets = {"Plan": LINE, "Machines": "machine,Number of machines\nPress,2", "Stops": "machine,start,end\nPress,5,9"}
    shop = read(sheets)
    assert routes_of(shop)["Cog"] == [{"Lathe": 30}, {"Press (1)": 5, "Press (2)": 5}]
    assert [machine.downtime for machine in shop.machines] == [(), (Downtime(5, 9),), (Downtime(5, 9),)]


def test_a_capacity_counts_copies_only_with_the_flag_that_its_refusal_gives(read, refusal):
    sheets = {"Plan": LINE, "Machines": "machine,capacity\nPress,2"}
    assert len(read(sheets, **flags_in(refusal(sheets))).machines) == 3


def test_copies_must_be_whole(refusal):
    assert "row 2: copies must be a whole number" in refusal({"Plan": LINE, "Machines": "machine,copies\nPress,1.5"})


@pytest.mark.parametrize("cell", ["M1, M2", "M1;M2", "M1/M2", "['M1', 'M2']", "M1 or M2"])
def test_a_list_is_a_choice_under_a_title_that_says_so(read, cell):
    assert routes_of(read(f'job,eligible machines,minutes\nA,"{cell}",5\n')) == {"A": [{"M1": 5, "M2": 5}]}


def test_a_list_under_the_title_machine_is_refused_with_both_ways_out(read, refusal):
    text = 'job,machine,minutes\nA,"M1, M2",5\n'
    assert routes_of(read(text, **flags_in(refusal(text)))) == {"A": [{"M1": 5, "M2": 5}]}
    assert routes_of(read(text, as_written=True)) == {"A": [{"M1, M2": 5}]}
