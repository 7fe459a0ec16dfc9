import pytest

PAINT = "job,machine,minutes,family\na,Booth,5,black\nb,Dip,5,white\n"


def minutes(shop):
    return [(one.changeover("black", "white"), one.changeover("white", "black")) for one in shop.machines]


@pytest.mark.parametrize(
    "table",
    [
        "From,To,Setup time (min)\nblack,white,60\nwhite,black,15\nred,black,5\nblack,red,5\n",
        ",black,white\nblack,-,60\nwhite,15,\n",
        "From \\ To (h),white,black\nblack,1,0\nwhite,0,0:15\n",
    ],
)
def test_a_list_and_a_matrix_go_from_row_to_column(read, table):
    assert minutes(read(PAINT, changeovers=table)) == [(60, 15), (60, 15)]


def test_a_machines_own_row_wins_over_one_for_all(read):
    table = "machine,from,to,minutes\nDip,black,white,0\n*,black,white,60\n"
    assert minutes(read(PAINT, changeovers=table)) == [(60, 0), (0, 0)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("blak,white,5", "is it 'black'?"),
        ("black,white,5\n.*,.*,20", "'.*' stands for several families"),
        ("black,Other,5", "stands for several families"),
        ("black,white,5\nblack,white,6", "another minutes"),
        ("black,white,x", "cannot be forbidden"),
        ("oak,elm,5", "name no job's family"),
    ],
)
def test_a_doubtful_changeover_is_refused(refusal, rows, cause):
    assert cause in refusal(PAINT, changeovers=f"from,to,minutes\n{rows}\n")


def test_families_with_no_times_are_refused(refusal):
    assert "no changeover times" in refusal(PAINT)


def test_the_corner_of_a_matrix_may_be_mapped(read):
    shop = read(PAINT, changeovers="Colour,black,white\nblack,0,60\nwhite,15,0\n", column={"Colour": "from"})
    assert minutes(shop)[0] == (60, 15)
