import re

import pytest

from tests.formats.samples import LINE, with_column

PAINTED = with_column("Family", "red", "red", "blue", "blue", text=LINE)
TIMES = {"red": {"blue": 6}, "blue": {"red": 60}}


@pytest.mark.parametrize(
    "times",
    [
        "from,to,minutes\nred,blue,6\nblue,red,60",
        "Machine,From Family,To Family,Changeover (h)\n*,red,blue,0:06\n*,blue,red,1",
        "From colour,To colour,Setup time,Cost\nred,blue,6,40\nblue,red,60,95",
        "from/to,red,blue\nred,-,6\nblue,60,",
        ",blue,red,green\nred,6,0,0\nblue,0,60,0\ngreen,0,0,0",
        "From,red,blue\nred,0,6\nblue,60,0",
        "Family,red,blue\nred,0,6\nblue,60,0",
        "Product,red,blue\nred,0,6\nblue,60,0",
        "Hours,red,blue\nred,0,0.1\nblue,1,0",
        "Changeover times in hours\n,red,blue\nred,0,0.1\nblue,1,0",
        "Machine,From,red,blue\nPress,red,0,6\nPress,blue,60,0",
    ],
    ids=range(11),
)
def test_a_list_or_a_matrix_gives_the_same_times_as_a_sheet_and_as_a_file(read, times):
    for shop in (read({"Plan": PAINTED, "Sheet2": times}), read(PAINTED, changeovers=times + "\n")):
        assert shop.machines[1].changeovers == TIMES


def test_the_families_of_a_matrix_may_be_numbers(read):
    shop = read({"Plan": with_column("Family", 1, 1, 2, 2, text=LINE), "Setups": "From,1,2\n1,0,15\n2,20,0"})
    assert shop.machines[0].changeovers == {"1": {"2": 15}, "2": {"1": 20}}


def test_a_machines_own_row_wins_over_one_for_all(read):
    shop = read(PAINTED, changeovers="machine,from,to,minutes\n*,red,blue,6\nPress,red,blue,9\n")
    assert [machine.changeovers["red"]["blue"] for machine in shop.machines] == [6, 9]


def test_a_sheet_that_is_named_after_a_machine_holds_for_it_alone(read):
    shop = read({"Plan": PAINTED, "Setup (Press)": "from,to,minutes\nred,blue,10"})
    assert [machine.changeovers for machine in shop.machines] == [None, {"red": {"blue": 10}}]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("from,to,minutes\nred,bleu,5", "row 2: no job has the family 'bleu'; is it 'blue'"),
        ("from,to,minutes\nred,blue,-5", "row 2, column minutes: .* not be negative"),
        ("from,to,minutes\nred,blue,5\nred,blue,6", "row 3: .* but 5 on"),
        ("from,to,minutes\nred,blue,", "row 2: 'red' to 'blue' needs minutes"),
        ("from,to,minutes\nred,any,5", "'any' is no family"),
        ("from,to,minutes\nup,down,5", "none of its families is a job's"),
        ("to/from,red,blue\nred,0,5\nblue,6,0", "from row to column; turn it round"),
        ("from,to,minutes,setup\nred,blue,5,6", "both give the minutes"),
    ],
    ids=range(8),
)
def test_changeovers_that_cannot_be_right_are_refused(refusal, times, message):
    assert re.search(message, refusal({"Plan": PAINTED, "Changeovers": times}))
